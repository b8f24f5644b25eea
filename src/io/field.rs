//! What the readers look for in a heading, and how people spell it.

/// The spellings of one thing, with spaces between them. The first is its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field(pub &'static str);

/// With one of these words, a heading is about a field and does not hold it.
const DERIVED: Field = Field(
    "error errors err sigma std uncertainty dot ddot dt derivative rate step delta ratio log \
     log10 max min peak lower upper squared two twosided double displacement characteristic char",
);
/// A comment with one of these words, as in `strain versus time`, is a sentence.
pub(super) const LINK: Field = Field("vs versus against over of and in at for with");
/// What programs call a column that was given no name, before its number.
const PLACEHOLDER: Field = Field("column col var field unnamed");

impl Field {
    pub(crate) const TIME: Self = Self(
        "time times t gps gps_time time_gps t_gps gps_seconds seconds timestamp timestamps tpb",
    );
    pub(crate) const FREQUENCY: Self = Self("frequency frequencies freq freqs f");
    pub(crate) const START: Self = Self(
        "start start_time gps_start start_gps gps_start_time t_start begin begin_time t_begin from",
    );
    pub(crate) const END: Self = Self(
        "end stop end_time stop_time gps_end gps_stop end_gps stop_gps gps_end_time t_end t_stop to finish",
    );
    pub(crate) const DURATION: Self = Self("duration length dur");
    pub(crate) const DETECTOR: Self =
        Self("detector detectors det ifo ifos instrument interferometer observatory site");
    pub(crate) const DISTANCE: Self = Self("distance dist");
    pub(crate) const STRAIN: Self = Self("strain h rh dh");
    pub(crate) const PLUS: Self =
        Self("hplus hp h+ plus + rhplus rhp rh+ dhplus dhp dh+ aplus a+ strain_plus strain+");
    pub(crate) const CROSS: Self = Self(
        "hcross hc hx htimes cross rhcross rhc rhx dhcross dhc dhx across ax strainx strain_cross",
    );
    /// Columns that are for people.
    pub(crate) const REMARK: Self = Self(
        "remark remarks comment comments note notes description reason label name tag id \
         reference source",
    );

    pub(crate) fn name(self) -> &'static str {
        self.spellings().next().unwrap_or("")
    }

    fn spellings(self) -> impl Iterator<Item = &'static str> {
        self.0.split(' ')
    }

    /// Whether `heading` is one of the spellings, and nothing more.
    pub(crate) fn is(self, heading: &str) -> bool {
        self.spells(&words(heading).concat())
    }

    fn spells(self, letters: &str) -> bool {
        let is_letter = |c: &char| *c != '_';
        (self.spellings()).any(|spelling| spelling.chars().filter(is_letter).eq(letters.chars()))
    }

    /// The other words of a heading that names this field, as `eq` in `h_plus_eq`.
    pub(crate) fn label_in(self, heading: &str) -> Option<Vec<String>> {
        const MOST_WORDS: usize = 3;
        let mut words = words(heading);
        let count = words.len();
        let runs = (1..=MOST_WORDS.min(count)).rev();
        let mut runs = runs.flat_map(|len| (0..=count - len).map(move |first| first..first + len));
        let run = runs.find(|run| {
            // Further on, a lone letter is more likely an index or an argument.
            let letters = words[run.clone()].concat();
            let is_letter = letters.len() == 1 && letters != "+";
            self.spells(&letters) && (run.start == 0 || !is_letter)
        })?;
        words.drain(run);
        (!words.iter().any(|word| DERIVED.spells(word))).then_some(words)
    }
}

/// Whether `heading` is about something else than a measured value, such as its error.
pub(crate) fn is_derived(heading: &str) -> bool {
    words(heading).iter().any(|word| DERIVED.spells(word))
}

/// Whether `heading` is like `col2`, which says no more than a column's place does.
pub(super) fn is_placeholder(heading: &str) -> bool {
    matches!(&words(heading)[..], [word, number] if PLACEHOLDER.spells(word) && number.parse::<u32>().is_ok())
}

/// In lower case and without typesetting: `h`, `x`, `10` and `kpc` for `$h_\times$(t) 10kpc`.
pub(crate) fn words(heading: &str) -> Vec<String> {
    let mut text = heading.to_lowercase();
    for (typeset, typed) in [
        ("(t)", ""),
        ("(f)", ""),
        ("×", "x"),
        ("ₓ", "x"),
        ("₊", "+"),
        ("|h|", "amplitude"),
    ] {
        text = text.replace(typeset, typed);
    }
    let (mut words, mut word) = (Vec::new(), String::new());
    for c in text.chars().chain([' ']) {
        let is_figure = |c: char| c.is_ascii_digit() || c == '.';
        let in_number = word.starts_with(is_figure);
        // One letter keeps its number, as in `H1`.
        let goes_on = match c {
            '.' => in_number,
            _ if word == "+" => false,
            _ if c.is_ascii_digit() => word.len() == 1 || word.ends_with(is_figure),
            _ => c.is_alphabetic() && !in_number,
        };
        if !goes_on && !word.is_empty() {
            words.push(std::mem::take(&mut word));
        }
        if goes_on || c.is_alphanumeric() || c == '+' {
            word.push(c);
        }
    }
    words
}

/// `name` in lower case, without what separates its words.
pub(super) fn plain_name(name: &str) -> String {
    name.to_lowercase().replace([' ', '_', '-'], "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heading_names_a_field_only_with_whole_words() {
        for (field, heading, label) in [
            (Field::PLUS, "H_PLUS", Some("")),
            (Field::PLUS, "h₊(t)", Some("")),
            (Field::PLUS, "hplus10.5kpc", Some("10.5 kpc")),
            (Field::CROSS, r"$h_{\times}$ pole", Some("pole")),
            (Field::TIME, "Time after bounce", Some("after bounce")),
            (Field::TIME, "t-tb", Some("tb")),
            (Field::TIME, "GPS-Time", Some("")),
            (Field::TIME, "lifetime", None),
            (Field::TIME, "time step", None),
            (Field::TIME, "rho_t", None),
            (Field::PLUS, "h_plus_error", None),
            (Field::STRAIN, "H1", None),
        ] {
            let found = field.label_in(heading).map(|words| words.join(" "));
            assert_eq!(found.as_deref(), label, "{heading}");
        }
    }
}
