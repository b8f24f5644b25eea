use super::*;
use crate::io::testing::{gzip, with_file};
use crate::io::text::parse_toml;

/// The columns `time` and `I0`.
fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<(String, f64)>> {
    with_file(bytes, |path| {
        let mut table = Table::open(path)?;
        let columns = table.columns(&[Field::TIME, Field("I0 i0")]);
        columns.refuse_unknown()?;
        let time = columns.require(Field::TIME)?;
        let current = columns.require(Field("I0 i0"))?;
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
        clean.replace("time,I0", "time (s),I0 [A]"),
        clean
            .replace("I0\n", "I0\nsec,nA\n")
            .replace("e-9", "")
            .replace(",2", ",2e9"),
        clean.replace("1126259641", "2015-09-14 09:53:44"),
        clean
            .replace("1126259640.4", "2015-09-14T09:53:43.4")
            .replace(',', " "),
        clean.replace("time", "GPS-Time"),
        (clean.replace("I0\n", "I0,note\n")).replace("-9\n", "-9,\"a \"\"b\"\"\n3,4\nc\"\n"),
        (clean.replace("I0\n", "I0,note\n")).replace("-9\n", "-9,a 5\" pipe\n"),
        (clean.replace("I0\n", "I0,Remarks\n")).replace("-9\n", "-9,loud, and 2 more\n"),
        (clean.replace("I0\n", "I0,comment\n").replace(',', " "))
            .replace(" 2\n", " 2 3 trucks went by\n"),
        (clean.replace("I0\n", "I0,weather\n")).replace("-9\n", "-9,rain\n"),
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
        ("time,I0,note\n1,2,\"a\n3,4,b\n", "line 2 opens a quote"),
        ("t,I0,gps\n1,2,3\n", "both `t` and `gps`"),
        ("time,I0,timme\n1,2,noon\n", "unknown column `timme`"),
        (
            "time,I0,note\n1,2,a\n1,2,a\n1,5,2,a\n",
            "line 4 has 4 cells",
        ),
        (
            "time,I0\ns,furlong\n1,2\n",
            "`furlong`, which is not a known",
        ),
        ("time,I0\nticks,raw\n1,2\n", "`ticks`, which is not a known"),
        ("time (UTC),I0\n1442224243,2\n", "holds numbers, not dates"),
        ("time (Hz),I0\n1,2\n", "`Hz`, which does not fit"),
        ("time (s),I0\nms,A\n1,2\n", "both `s` and `ms`"),
        ("note time I0\nms nA\na 1 2\n", "fewer cells"),
        ("# all in (ms) steps of one\n1 2 3\n", "fit no column"),
        ("{\"time\": [1, 2]}", "seems to be JSON"),
        ("<!DOCTYPE html>\n", "a web page"),
        ("PK\x03\x04", "workbook"),
        (&"1".repeat(70_000), "line 1 is longer than the limit"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn units_apply_wherever_they_are_written() {
    for text in [
        "time,I0\n[ms],[nA]\n5,2\n",
        "time;I0\nms;nA\n5;2,0\nms;nA\n",
        "Run 5\ntime I0\n(ms) (nA)\n5 2\n",
        "time,I0\nmilliseconds,1e-9\n5,2\n",
        "time (ms),I0 (nA)\n5,2\n",
        "time (ms)  I0 [1e-9 A]\n5 2\n",
        "time_ms\tI0/nA\n5\t2\n",
        "time,I0\n# units: ms, nA\n5,2\n",
        "# time [ms], I0 [nA]\n5 2\n",
        "# time I0\n# ms nA\n5 2\n",
        "# time I0\nms nA\n5 2\n",
        "ms,nA\n5,2\n",
        "elapsed_ms,squid （nA）\n-,-\n5,2\n",
        "# column 1: time after bounce [ms]\n# column 2: current in nA\n5 2\n",
        "# Col 2 = I0 (nA)\n# Col 1 = time (ms)\n# made in 2020\n5 2\n",
        "# 1:time[ms] 2:I0[nA]\n5 2\n",
        "# [0] time, ms\n# [1] I0, nA\ntime I0\n5 2\n",
        "# Elapsed time (ms)  SQUID current (nA)\n5 2\n",
        "# %ECSV 1.0\n# - {name: time, unit: ms, datatype: float64}\n\
         # - {name: I0, unit: nA, datatype: float64}\n# schema: astropy-2.0\ntime I0\n5 2\n",
    ] {
        let rows = with_file(text, |path| -> Result<_> {
            let (mut table, mut rows) = (Table::open(path)?, Vec::new());
            while let Some(row) = table.next_row()? {
                rows.push((row.time(0)?.as_f64(), row.number(1)?));
            }
            Ok(rows)
        });
        assert_eq!(
            rows.map_err(|e| e.to_string()),
            Ok(vec![(0.005, 2e-9)]),
            "{text}"
        );
    }
}

#[test]
fn a_header_is_neither_a_title_nor_a_dated_row() {
    for text in [
        "Rate,8 kHz\nA,B\n1,2\n",
        "A,B\n2015-09-14,n/a\n2015-09-15,1\n2015-09-16,2\n",
    ] {
        let names = with_file(text, |path| Table::open(path).unwrap().names().to_vec());
        assert_eq!(names, ["A", "B"], "{text}");
    }
}

#[test]
fn a_remark_about_a_quantity_gives_no_column_a_unit() {
    for remark in ["# sampled every 5 ms", "# fs 8 kHz", "# bandwidth (kHz) 4"] {
        for row in ["7", "7 7"] {
            let first = with_file(format!("{remark}\n{row}\n"), |path| {
                Table::open(path)?.next_row()?.unwrap().number(0)
            });
            assert_eq!(first.unwrap(), 7.0, "{remark}");
        }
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
