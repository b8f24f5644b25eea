//! Waveform files as simulators publish them.

use std::collections::BTreeMap;

use crate::io::choice::Choice;
use crate::io::field::{Field, words};
use crate::io::table::{Columns, Meaning, Table};
use crate::io::units::{KILOPARSEC_M, Quantity, Unit};
use crate::{Error, GpsTime, Result};

const MAX_ROWS: usize = 1 << 23;
const AMPLITUDE: Field = Field("amplitude amp ampl a abs abs_h magnitude modulus");
const PHASE: Field = Field("phase phi arg");
#[rustfmt::skip]
const FIELDS: [Field; 6] = [Field::TIME, Field::PLUS, Field::CROSS, Field::STRAIN, AMPLITUDE, PHASE];
/// Words of a heading that tell no view from another, as in `D h+ at 10 kpc`.
const FILLERS: Field = Field("d r h at strain gw distance polarisation polarization");
/// No polarisation is this much stronger than the first.
const MOST_CROSS: f64 = 1e12;
const UNITS: &str = "Give strain, or distance times strain in cm or m";

/// What a file's values are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scale {
    /// Strain, or numbers without a unit. With the distance in metres, if the file states it.
    Strain(Option<f64>),
    /// Distance times strain, in metres.
    Length,
}

/// The rows of one view, in the file's order.
pub(super) struct Rows {
    pub times: Vec<GpsTime>,
    pub samples: Vec<[f64; 2]>,
    pub scale: Scale,
    pub states_time_unit: bool,
}

/// The columns of one viewing angle: h₊ and h×, or an amplitude and a phase.
#[derive(Clone, Copy, Default)]
struct View {
    pair: [Option<usize>; 2],
    is_polar: bool,
}

pub(super) fn read(choice: &Choice) -> Result<Rows> {
    let mut table = Table::open(&choice.path)?;
    let columns = table.columns(&FIELDS);
    let time = columns.find_or_take(Field::TIME, 0)?;
    let view = View::choose(&columns, &table, time, choice)?;
    let mut unknown = columns.those(Meaning::Unknown).into_iter();
    if let Some(other) = unknown.find(|&column| hints_at_cross(columns.heading(column)))
        && view.pair[1].is_none()
        && choice.name.is_none()
    {
        let cause = format!(
            "`{}` may be h×, but is no known heading",
            columns.name(other)
        );
        return Err(Error::invalid(cause, "Name it `hcross`, or else `comment`"));
    }
    let is_guessed = |column| columns.those(Meaning::Unnamed).contains(&column);
    if choice.name.is_none()
        && view.pair[0].is_some_and(is_guessed)
        && let Some(line) = table
            .preamble()
            .iter()
            .find(|line| tells_another_order(line))
    {
        let cause = format!("`{line:.80}` fits no columns, and suggests others than time, h+, h×");
        return Err(Error::invalid(
            cause,
            "Add a header with one word for each column",
        ));
    }
    let scale = view.scale(&table)?;
    let states_time_unit = !table.unit(time).is_empty();
    let (mut times, mut samples) = (Vec::new(), Vec::new());
    while let Some(row) = table.next_row()? {
        if times.len() == MAX_ROWS {
            let cause = format!("it has more than {MAX_ROWS} rows");
            return Err(Error::invalid(
                cause,
                "Keep the burst, or fewer of its rows",
            ));
        }
        times.push(row.time(time)?);
        let [first, second] = view.pair.map(|c| c.map_or(Ok(0.0), |c| row.number(c)));
        let (first, second) = (first?, second?);
        samples.push(match view.is_polar {
            true => [first * second.cos(), first * second.sin()],
            false => [first, second],
        });
    }
    let [plus, cross] = [0, 1].map(|p| samples.iter().fold(0.0, |top, s| s[p].abs().max(top)));
    if view.pair[1].is_some_and(is_guessed) && plus > 0.0 && cross > MOST_CROSS * plus {
        let cause =
            format!("h+ reaches {plus:.1e}, so a column that reaches {cross:.1e} is not h×");
        return Err(Error::invalid(cause, "Add a header that names the columns"));
    }
    Ok(Rows {
        times,
        samples,
        scale,
        states_time_unit,
    })
}

impl View {
    fn choose(columns: &Columns, table: &Table, time: usize, choice: &Choice) -> Result<Self> {
        let (names, views): (Vec<String>, Vec<Self>) =
            Self::all(columns, table, time)?.into_iter().unzip();
        if let Some(name) = choice
            .name
            .as_deref()
            .filter(|_| !names.iter().any(|n| choice.is(n)))
        {
            let (plus, cross) = name.split_once(':').unwrap_or((name, ""));
            let pair = [plus, cross].map(|name| columns.called(name).filter(|&c| c != time));
            if pair[0].is_some() && pair[1].is_some() != cross.is_empty() {
                let is_polar = false;
                return Ok(Self { pair, is_polar });
            }
        }
        if views.is_empty() {
            let others = columns.those(Meaning::Unknown).into_iter();
            let others: Vec<String> = others.map(|column| columns.name(column)).collect();
            let mut remedy = "Name them time, hplus and hcross, or amplitude and phase".to_owned();
            if !others.is_empty() {
                remedy += &format!(". {}", choice.remedy(&others));
            }
            return Err(Error::invalid("no column is known as strain", remedy));
        }
        Ok(views[choice.among("views", &names)?])
    }

    /// Each view, with the name that it is chosen by.
    fn all(columns: &Columns, table: &Table, time: usize) -> Result<Vec<(String, Self)>> {
        let has = |field| columns.all(field).next().is_some();
        let mut unnamed = columns.those(Meaning::Unnamed);
        unnamed.retain(|&column| column != time && !table.holds_text(column));
        let (fields, is_polar) = match () {
            () if has(Field::PLUS) => ([Field::PLUS, Field::CROSS], false),
            () if has(AMPLITUDE) && has(PHASE) => ([AMPLITUDE, PHASE], true),
            () if has(Field::STRAIN) || has(Field::CROSS) => ([Field::STRAIN, Field::CROSS], false),
            // As a recorder heads its one column. Beside an unknown one, it may be an envelope.
            () if has(AMPLITUDE) && columns.those(Meaning::Unknown).is_empty() => {
                ([AMPLITUDE, PHASE], false)
            }
            () => {
                let view = |pair: &[usize]| {
                    let names: Vec<String> = pair.iter().map(|&c| columns.name(c)).collect();
                    let (pair, is_polar) = ([Some(pair[0]), pair.get(1).copied()], false);
                    (names.join(":"), Self { pair, is_polar })
                };
                return Ok(unnamed.chunks(2).map(view).collect());
            }
        };
        let mut views: BTreeMap<String, Self> = BTreeMap::new();
        for (p, field) in fields.into_iter().enumerate() {
            for (column, label) in columns.all(field) {
                // The same view at another distance, or in another unit, is one of its own.
                let mut name = view_name(label);
                if views.get(&name).is_some_and(|view| view.pair[p].is_some()) {
                    name = label.join("_");
                }
                let view = views.entry(name).or_insert(Self {
                    pair: [None; 2],
                    is_polar,
                });
                if let Some(other) = view.pair[p].replace(column) {
                    let [a, b] = [other, column].map(|column| columns.name(column));
                    let cause = format!("both `{a}` and `{b}` could be `{}`", field.name());
                    return Err(Error::invalid(cause, "Rename or remove one"));
                }
            }
        }
        // A legend or a sentence may name one of two columns.
        if let (Some(mut only), 1, &[column]) = (
            views.first_entry().map(|v| *v.get()),
            views.len(),
            &unnamed[..],
        ) {
            only.pair
                .iter_mut()
                .filter(|c| c.is_none())
                .for_each(|c| *c = Some(column));
            views = [(String::new(), only)].into();
        }
        let named = |(name, view): (String, Self)| match view.pair.iter().flatten().next() {
            Some(&first) if name.is_empty() => (columns.name(first), view),
            _ => (name, view),
        };
        let is_whole = |(_, view): &(String, Self)| !is_polar || !view.pair.contains(&None);
        let mut views: Vec<_> = views.into_iter().filter(is_whole).map(named).collect();
        views.sort_by_key(|(_, view)| view.pair.iter().flatten().min().copied());
        Ok(views)
    }

    fn scale(self, table: &Table) -> Result<Scale> {
        let mut strains: Vec<usize> = self.pair.into_iter().flatten().collect();
        if self.is_polar
            && let Some(phase) = strains.pop()
        {
            table.expect(phase, Quantity::Angle)?;
        }
        let mut in_lengths = Vec::new();
        for &column in &strains {
            in_lengths.push(match table.quantity(column, UNITS)? {
                Some(Quantity::Length) => true,
                None | Some(Quantity::Number) => false,
                Some(_) => return Err(table.wrong_unit(column, "does not fit it", UNITS)),
            });
        }
        let heading = |&column: &usize| table.names().get(column).map(String::as_str);
        let comments = || table.preamble().iter().map(String::as_str);
        match in_lengths[..] {
            [true] | [true, true] => Ok(Scale::Length),
            [false] | [false, false] => Ok(Scale::Strain(
                distance_m(strains.iter().filter_map(heading)).or_else(|| distance_m(comments())),
            )),
            _ => Err(Error::invalid(
                "only one polarisation has a unit of length",
                "Give both the same unit",
            )),
        }
    }
}

fn hints_at_cross(heading: &str) -> bool {
    let letters = words(heading).concat();
    ["hx", "hc"].iter().any(|start| letters.starts_with(start)) || letters.contains("cros")
}

/// Whether `line` names h× before h₊, or an amplitude and a phase.
fn tells_another_order(line: &str) -> bool {
    let words = words(line);
    let place = |field: Field| {
        let pair = |i: usize| words[i..words.len().min(i + 2)].concat();
        (0..words.len())
            .find(|&i| words[i] != "across" && (field.is(&words[i]) || field.is(&pair(i))))
    };
    let is_swapped = place(Field::CROSS)
        .zip(place(Field::PLUS))
        .is_some_and(|(x, p)| x < p);
    is_swapped || (place(Field("amplitude amp")).is_some() && place(Field("phase")).is_some())
}

fn view_name(label: &[String]) -> String {
    let is_distance = |i: usize| label.get(i).is_some_and(|word| word.ends_with("pc"));
    let kept = (0..label.len()).filter(|&i| !is_distance(i) && !is_distance(i + 1));
    let words = kept.map(|i| &*label[i]).filter(|word| !FILLERS.is(word));
    words.collect::<Vec<_>>().join("_")
}

/// The one distance that `texts` state, as in `hplus_10kpc` or `strain at 10 kpc`.
fn distance_m<'a>(texts: impl Iterator<Item = &'a str>) -> Option<f64> {
    let mut found = Vec::new();
    for text in texts.map(str::to_ascii_lowercase) {
        for (end, _) in text.match_indices("pc") {
            let before = text[..end].trim_end_matches(['k', 'm']);
            let unit = Unit::parse(&text[before.len()..end + 2]);
            let before = before.trim_end_matches([' ', '_']);
            let rest = before.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
            // The end of `1e4` or `10^4` is not the number.
            let is_power = rest
                .trim_end_matches(['+', '-'])
                .ends_with(['e', '^', '*', ',']);
            let value = before[rest.len()..].parse().ok().filter(|_| !is_power);
            found.extend(unit.zip(value).map(|(unit, value)| unit.convert(value)));
        }
    }
    found.dedup();
    matches!(found[..], [only] if only > 1e-6 * KILOPARSEC_M).then(|| found[0])
}
