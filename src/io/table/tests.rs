use std::fs;

use super::*;
use crate::io::testing::{Warnings, gzip, with_file};
use crate::io::text::parse_toml;

/// The columns `time` and `I0`.
fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<(String, f64)>> {
    with_file(bytes, |path| {
        let mut table = Table::open(path)?;
        table.refuse_unknown(&["time", "I0", "note"])?;
        let (time, current) = (table.require("time")?, table.require("I0")?);
        let mut rows = Vec::new();
        while let Some(row) = table.next_row()? {
            rows.push((row.time(time)?.to_string(), row.number(current)?));
        }
        Ok(rows)
    })
}

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let clean = "time,I0\n1126259640.413000001,-1.5e-9\n1126259641,2\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{clean}");
    let semicolons = clean.replace(',', ";").replace('.', ",");
    let texts = [
        marked.clone(),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace(',', "\t"),
        clean.replace(',', "   "),
        clean.replace(',', " , "),
        clean.replace('\n', ",,\n,,,\n\n"),
        clean.replace('-', "\u{2212}"),
        clean.replace("e-9", "D-09"),
        clean.trim_end().to_uppercase(),
        format!("# {clean}"),
        format!("Run 5, 2024\nMade by the logger\n% a, b\n{clean}# end\n"),
        format!("sep=;\nRun 5;\n{semicolons}"),
        semicolons.replace(';', " "),
        semicolons.replace(';', "\t"),
        clean.replace("I0\n", "I0\n[s],[A]\n"),
        clean.replace("-9\n", "-9 # loud\ntime,I0\n"),
        ",I0,note,Time\n0,\"-1,5e-9\",\"a, \"\"b\"\"\",\"1126259640,413000001\"\n1,2,,1126259641"
            .into(),
    ];
    let binary = [
        gzip(clean.as_bytes()),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        [b"# 20 \xb5K\n", clean.as_bytes()].concat(),
    ];
    let expected = [
        ("1126259640.413000001".into(), -1.5e-9),
        ("1126259641".into(), 2.0),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(binary) {
        let shown = String::from_utf8_lossy(&bytes);
        let rows = read(&bytes).unwrap_or_else(|error| panic!("{shown}\n{error}"));
        assert_eq!(rows, expected, "{shown}");
    }
}

#[test]
fn a_doubtful_table_is_refused_with_its_cause() {
    for (text, cause) in [
        (
            "time,I0\n1,2\n2,x\n",
            "line 3, column `I0`: `x` is not a number",
        ),
        (
            "time,I0\n1,2\n2\n",
            "line 3, column `I0`: the cell is empty",
        ),
        ("time,I0\n1,2\n3,4\n2,5,3\n", "line 4 has 3 cells"),
        ("time,I0\n#REF!,2\n3,4\n", "`#REF!` is not a time"),
        ("time;I0\n1,5;2.900\n", "decimals or thousands"),
        ("time,I0\n1,\"2,900\"\n", "decimals or thousands"),
        ("tmie,I0\n1,2\n", "Did you mean `time`?"),
        ("time,I0,i0\n1,2,3\n", "two columns are named"),
        ("1,2\n", "Add a header"),
        ("PK\x03\x04", "workbook"),
        (&"1".repeat(70_000), "line 1 is longer than the limit"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn formulas_are_defused() {
    assert_eq!(["=1+1", " @x", "H1"].map(csv_text), ["'=1+1", "' @x", "H1"]);
}

#[test]
fn an_unknown_toml_key_gets_its_line_and_a_suggestion() {
    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        duration: f64,
        seed: u64,
    }
    let parse = |text| parse_toml::<Settings>(text, Path::new("a.toml"));
    assert_eq!(
        parse("seed = 1\n\nduraton = 2").unwrap_err().to_string(),
        "a.toml: line 3: unknown key `duraton`. Did you mean `duration`? \
         The choices are duration, seed."
    );
    let text = "\u{feff}seed = 1\rduration = 2.5";
    let settings: Settings = with_file(text, crate::io::text::read_toml).unwrap();
    assert_eq!((settings.seed, settings.duration), (1, 2.5));
}

#[test]
fn segment_lists_have_two_or_four_columns() {
    let read = |text| with_file(text, |path| crate::io::segments::read(path, &crate::Silent));
    let expected = [crate::Span::new(
        GpsTime::from_seconds(10),
        "12.5".parse().unwrap(),
    )];
    for text in [
        "10 12.5\n20 20",
        "# seg start stop duration\n0\t10\t12.5\t2.5",
        "End,Start\n12.5,10",
    ] {
        assert_eq!(read(text).unwrap(), expected, "{text}");
    }
    assert_eq!(read("# nothing to veto\n").unwrap(), []);
    for text in ["12 10", "0 10 12 50", "1 2 3", "start duration\n10 20"] {
        assert!(read(text).is_err(), "{text}");
    }
}

#[test]
fn public_segment_lists_are_read_whole_and_the_damaged_one_gets_a_warning() {
    for (name, warnings) in [
        ("H1_cat1.txt", 0),
        ("S4H1segments.txt", 0),
        ("X1-GWPY_TEST_SEGMENTS-0-10.txt", 0),
        ("L1_ASC_Y_TR_A_NSUM_OUT_DQ_OMICRON_veto.txt", 1),
    ] {
        let Some(path) = crate::testing::needs::data_file(&format!("segments/{name}")) else {
            return;
        };
        let monitor = Warnings::default();
        let spans = crate::io::segments::read(&path, &monitor).unwrap();
        let text = fs::read_to_string(path).unwrap();
        let rows = text
            .lines()
            .filter(|line| line.contains(char::is_numeric) && !line.starts_with('#'));
        assert_eq!(spans.len(), rows.count(), "{name}");
        assert_eq!(monitor.text().matches("line 1: ").count(), warnings);
        assert_eq!(monitor.text().lines().count(), warnings);
    }
}
