//! GWOSC's masks, with a bit for each check of quality and each kind of hardware injection.

use serde::Serialize;

use crate::Span;

/// `DATA`, `BURST_CAT1` and `BURST_CAT2`, as every release since 2015 numbers them.
const USUAL_QUALITY_BITS: u32 = 0b11_0001;
#[rustfmt::skip]
const USUAL_INJECTION_BITS: [&str; 5] = [
    "NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ", "NO_CW_HW_INJ", "NO_STOCH_HW_INJ",
];

/// Time in which the observatory moved its mirrors on purpose.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct HardwareInjection {
    #[serde(flatten)]
    pub span: Span,
    pub detector: Option<String>,
    pub kind: HardwareKind,
}

/// What a hardware injection imitates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum HardwareKind {
    Cbc,
    Burst,
    Detchar,
    Continuous,
    Stochastic,
}

impl HardwareKind {
    /// A word for a table.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Cbc => "cbc",
            Self::Burst => "burst",
            Self::Detchar => "detchar",
            Self::Continuous => "continuous",
            Self::Stochastic => "stochastic",
        }
    }

    /// Whether it can pass for a burst. The others are faint, and go on for months.
    pub(crate) fn is_transient(self) -> bool {
        !matches!(self, Self::Continuous | Self::Stochastic)
    }

    fn in_name(bit_name: &str) -> Option<Self> {
        bit_name.split('_').find_map(|word| match word.trim() {
            "CBC" => Some(Self::Cbc),
            "BURST" => Some(Self::Burst),
            "DETCHAR" => Some(Self::Detchar),
            "CW" => Some(Self::Continuous),
            "STOCH" => Some(Self::Stochastic),
            _ => None,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::io) enum Role {
    Signal,
    /// Data are good where all of these bits are set.
    Quality(u32),
    /// For each bit, the kind that it announces, and whether it does so when it is set.
    Injections([Option<(HardwareKind, bool)>; 8]),
}

impl Role {
    /// The role of the channel `name`. A mask's bits have `bit_names`, lowest first, or else
    /// the usual ones.
    pub fn of(name: &str, bit_names: &[&str]) -> Self {
        let ends_with = |ends: [&str; 2]| ends.iter().any(|end| name.ends_with(end));
        if ends_with(["DQMASK", "/DQmask"]) {
            let required = (0..32).zip(bit_names).filter_map(|(bit, name)| {
                matches!(name.trim(), "DATA" | "BURST_CAT1" | "BURST_CAT2").then_some(1 << bit)
            });
            Self::Quality(required.reduce(|a, b| a | b).unwrap_or(USUAL_QUALITY_BITS))
        } else if ends_with(["INJMASK", "/Injmask"]) {
            let names = if bit_names.is_empty() {
                &USUAL_INJECTION_BITS
            } else {
                bit_names
            };
            Self::Injections(std::array::from_fn(|bit| {
                let name = names.get(bit)?;
                Some((HardwareKind::in_name(name)?, !name.starts_with("NO_")))
            }))
        } else {
            Self::Signal
        }
    }

    pub fn is_signal(name: &str) -> bool {
        Self::of(name, &[]) == Self::Signal
    }
}
