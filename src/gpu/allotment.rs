//! Which cards a batch system has given to this job.
//!
//! Slurm and HTCondor say so in variables that CUDA, ROCm and OpenCL obey. Vulkan does not, and shows
//! every card unless the job's control group hides the others.

const NVIDIA: u32 = 0x10de;
const AMD: u32 = 0x1002;

/// What tells one adapter from another.
pub(super) struct Card {
    /// Its PCI vendor and its graphics interface. The cards of one kind are counted together.
    pub(super) kind: (u32, u8),
    /// Its PCI address, in whose order they are counted.
    pub(super) bus: String,
}

/// Whether the job may use `cards[index]`, given the value of each environment `variable`.
pub(super) fn is_allotted(
    index: usize,
    cards: &[Card],
    variable: &dyn Fn(&str) -> Option<String>,
) -> bool {
    let vendors = match cards[index].kind.0 {
        NVIDIA => "CUDA_VISIBLE_DEVICES",
        AMD => "ROCR_VISIBLE_DEVICES",
        _ => return true,
    };
    // OpenCL's is the only one that HTCondor sets for AMD's cards.
    let list = variable(vendors).or_else(|| variable("GPU_DEVICE_ORDINAL"));
    let path = format!("/proc/driver/nvidia/gpus/{}/information", cards[index].bus);
    let description = || std::fs::read_to_string(path).ok();
    list.is_none_or(|list| is_listed(&list, index, cards, description().as_deref()))
}

/// `description` is what the driver says of the card, with its UUID.
fn is_listed(list: &str, index: usize, cards: &[Card], description: Option<&str>) -> bool {
    let own = &cards[index];
    let alike = || {
        cards
            .iter()
            .enumerate()
            .filter(|(_, card)| card.kind == own.kind)
    };
    let place = alike()
        .filter(|&(i, card)| (&card.bus, i) < (&own.bus, index))
        .count();
    list.split(',')
        .map(str::trim)
        .any(|entry| match description {
            _ if !entry.starts_with("GPU-") => entry.parse() == Ok(place),
            Some(description) => description.contains(entry),
            None => alike().count() == 1,
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cards() -> Vec<Card> {
        let each = [
            (NVIDIA, "0000:81:00.0"),
            (NVIDIA, "0000:01:00.0"),
            (AMD, "0000:02:00.0"),
        ];
        let card = |(vendor, bus): (u32, &str)| Card {
            kind: (vendor, 1),
            bus: bus.into(),
        };
        each.map(card).into()
    }

    #[test]
    fn a_job_gets_the_cards_that_its_variables_count() {
        let allotted = |name: &str, value: &str| {
            let variable = |asked: &str| (asked == name).then(|| value.to_owned());
            [0, 1, 2].map(|index| is_allotted(index, &cards(), &variable))
        };
        assert_eq!(allotted("OTHER", "0"), [true; 3]);
        assert_eq!(allotted("CUDA_VISIBLE_DEVICES", "0"), [false, true, true]);
        assert_eq!(
            allotted("CUDA_VISIBLE_DEVICES", "3, 1"),
            [true, false, true]
        );
        assert_eq!(allotted("ROCR_VISIBLE_DEVICES", "1"), [true, true, false]);
        assert_eq!(allotted("GPU_DEVICE_ORDINAL", "1"), [true, false, false]);
        for none in ["", "-1", "NoDevFiles", "10000"] {
            assert_eq!(allotted("CUDA_VISIBLE_DEVICES", none), [false, false, true]);
        }
    }

    #[test]
    fn a_uuid_is_looked_up_and_is_guessed_only_for_a_lone_card() {
        let description = Some("Model: Tesla T4\nGPU UUID: \t GPU-6a96bd13-70bc-6494\n");
        assert!(is_listed("GPU-6a96bd13", 0, &cards(), description));
        assert!(!is_listed("GPU-0000bd13", 0, &cards(), description));
        assert!(!is_listed("GPU-6a96bd13", 0, &cards(), None));
        assert!(is_listed("GPU-6a96bd13", 0, &cards()[1..], None));
    }
}
