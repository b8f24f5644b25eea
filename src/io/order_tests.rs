//! The order of a table's columns changes nothing, and nor does a column of remarks.

use std::path::Path;

use proptest::prelude::*;

use super::testing::{all_samples, with_file};
use super::{segments, spectrum};
use crate::{Detector, Injection, Recording, Silent, Source, StrainSeries};

const MAX_WIDTH: usize = 7;

/// What a reader makes of a file, in full.
type Reader = fn(&Path) -> String;

/// Each kind of table: its header, its rows by their number, and its reader.
#[allow(clippy::type_complexity, reason = "one list, used once")]
const TABLES: [(&str, fn(f64) -> String, Reader); 6] = [
    (
        "time I0 I1",
        |n| format!("{} {} {}", 100.0 + n, n * n, -n),
        |path| {
            let recording = Recording::open(&[Source::new(path)], &Default::default(), &Silent);
            let recording = recording.unwrap();
            let read = |name| all_samples(&recording, recording.require(name).unwrap()).unwrap();
            format!(
                "{:?}",
                (recording.channels()[0].span, read("I0"), read("I1"))
            )
        },
    ),
    (
        "time frequency width[ms] snr theta phi",
        |n| format!("{n} {} 5 {} 1 2", 100.0 + n, 20.0 - n),
        |path| format!("{:?}", Injection::read_table(path).unwrap()),
    ),
    (
        "t[ms] hp hx density",
        |n| {
            format!(
                "{n} {}e-21 {}e-22 3e14",
                n * (11.0 - n),
                n * (11.0 - n) * (5.0 - n)
            )
        },
        |path| {
            let series = format!("{:?}", StrainSeries::read(path).unwrap());
            series.replace(path.to_str().unwrap(), "")
        },
    ),
    (
        "freq asd asd_error",
        |n| format!("{} {}e-24 1e-25", 50.0 + n, 3.0 + n),
        |path| format!("{:?}", spectrum::read(path, "H1").unwrap()),
    ),
    (
        "start end duration ifo snr",
        |n| {
            format!(
                "{} {} 3 {} 9",
                10.0 * n,
                10.0 * n + 3.0,
                ["H1", "L1"][n as usize % 2]
            )
        },
        |path| format!("{:?}", segments::read(path, None, &Silent).unwrap()),
    ),
    (
        "frequency I0_h0_re I0_h0_im I1_h1_re I1_h0_im",
        |n| format!("{} 1 {n} 2 0.5", 100.0 + 10.0 * n),
        |path| {
            let file = path.with_extension("toml");
            let text = "format = 1\nkind = 'measured'\nname = 'm'\nsample_rate_hz = 1024\n\
                        response_file = 'input'";
            std::fs::write(&file, text).unwrap();
            Detector::load(file.to_str().unwrap())
                .unwrap()
                .describe()
                .to_string()
        },
    ),
];

proptest! {
    #![proptest_config(crate::testing::seeded(24))]

    #[test]
    fn columns_may_come_in_any_order(
        order in Just((0..MAX_WIDTH).collect::<Vec<_>>()).prop_shuffle(),
        separator in prop::sample::select(vec![",", " ", "\t", ";"]),
        in_comment: bool,
    ) {
        for (header, row, read) in TABLES {
            let lines = || [header.to_owned()].into_iter().chain((0..12).map(|n| row(n.into())));
            let shuffled = lines().enumerate().map(|(number, line)| {
                let remark = if number == 0 { "Comment" } else { "fine" };
                let cells: Vec<&str> = line.split(' ').chain([remark]).collect();
                let cells = order.iter().filter_map(|&column| cells.get(column).copied());
                cells.collect::<Vec<_>>().join(separator) + "\n"
            });
            let text = "# ".repeat(in_comment.into()) + &shuffled.collect::<String>();
            let plain: String = lines().map(|line| line + "\n").collect();
            prop_assert_eq!(with_file(&text, read), with_file(plain, read), "{}", text);
        }
    }
}
