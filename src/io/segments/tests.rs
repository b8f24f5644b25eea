use super::*;
use crate::Silent;
use crate::io::testing::{fixture, gzip, with_file};
use crate::testing::Warnings;

fn span(start: &str, end: &str) -> Span {
    Span::new(start.parse().unwrap(), end.parse().unwrap())
}

fn list(bytes: impl AsRef<[u8]>) -> std::result::Result<Vec<Span>, String> {
    with_file(bytes, |path| read(path, &Silent)).map_err(|error| error.to_string())
}

#[test]
fn every_layout_gives_the_same_interval() {
    for text in [
        "1126259461 1126259464.5\n20 20",
        "1126259461 1126259464.5 3.5",
        "7 1126259461 1126259464.5",
        "1126259461,1126259464.5,scattering",
        "# seg start stop duration\n0\t1126259461\t1126259464.5\t3.5",
        "End,Start\n1126259464.5,1126259461",
        "start (ms),end (ms)\n1126259461000,1126259464500",
        "start_time,start_time_ns,end_time,end_time_ns\n1126259461,0,1126259464,500000000",
        "2015-09-14T09:50:44 2015-09-14T09:50:47.5Z",
        "2015-09-14 09:50:44 2015-09-14 09:50:47.5",
        "2015-09-14 09:50:44 UTC  2015-09-14 09:50:47.5 UTC  3.5",
        "Vetoes\nstart (UTC);end (UTC)\n2015-09-14 09:50:44;2015-09-14 09:50:47,5",
        "Sep 14 2015 09:50:44,Sep 14 2015 09:50:47.5",
        "2015-09-14T09:50:44 1126259464.5\n20 20\n30 30",
        "[[1126259461, 1126259464.5]]",
        "\u{feff}{\"id\": \"H1_DATA\",\n \"segments\": [[1126259461, 1126259464.5]]}",
    ] {
        assert_eq!(
            list(text),
            Ok(vec![span("1126259461", "1126259464.5")]),
            "{text}"
        );
    }
    assert_eq!(list("-64 -60"), Ok(vec![span("-64", "-60")]));
    assert_eq!(list("# nothing to veto\n"), Ok(vec![]));
}

#[test]
fn flags_that_gwpy_saved_give_their_active_time() {
    let (h1, l1) = (span("10", "12.5"), span("20", "21"));
    assert_eq!(list(fixture("flag.json")), Ok(vec![h1]));
    for bytes in [
        fixture("flags.h5"),
        fixture("flags.xml"),
        gzip(&fixture("flags.xml")),
    ] {
        let monitor = Warnings::default();
        let of = |detector| with_file(&bytes, |path| read_for(path, detector, &monitor)).unwrap();
        assert_eq!((of(Some("L1")), monitor.text()), (vec![l1], String::new()));
        assert_eq!(of(None), [h1, l1]);
        assert!(
            monitor.text().contains("2 flags (H1:BAD"),
            "{}",
            monitor.text()
        );
    }
}

#[test]
fn content_without_intervals_is_refused_with_its_cause() {
    for (text, cause) in [
        ("12 10", "before the start"),
        ("[[12, 10]]", "before the start"),
        ("0 10 12 50", "the duration is not"),
        ("1 2 9", "the duration is not"),
        ("start duration\n10 20", "not those of a segment list"),
        ("nothing was vetoed today", "no interval"),
        ("start,end\n", "no interval"),
        ("20 20", "no interval"),
        ("11262594x1 1126259464\n10 20\n30 40", "is not an interval"),
        (
            "14/09/2015T09:50:44 14/09/2015T09:50:47",
            "is not an interval",
        ),
        ("{\"active\": [], \"known\": [[0, 9]]}", "no interval"),
        ("{\"known\": [[0, 9]]}", "JSON, but no list"),
        ("<?xml version='1.0'?><LIGO_LW/>", "no LIGO_LW table"),
    ] {
        let message = list(text).unwrap_err();
        assert!(message.contains(cause), "{text}: {message}");
    }
    assert!(
        list(fixture("compound.h5"))
            .unwrap_err()
            .contains("`start_time`")
    );
}

#[test]
fn a_list_beside_the_data_gets_its_likely_cause() {
    let data = [
        span("1126259446", "1126259450"),
        span("1126259460", "1126259478"),
    ];
    for (start, end, cause) in [
        ("1126259461", "1126259464", ""),
        ("1442224243", "1442224247", "seem to be Unix times"),
        ("15", "18", "count from the start"),
        ("57279.41", "57279.42", "Julian"),
        ("1126259450", "1126259460", "between its intervals"),
        ("1126266661", "1126266664", "time zone"),
        ("1186741861", "1186741862", "another run"),
    ] {
        let monitor = Warnings::default();
        warn_if_apart(Path::new("list"), &[span(start, end)], &data, &monitor);
        let text = monitor.text();
        assert!(
            text.contains(cause) && text.is_empty() == cause.is_empty(),
            "{text}"
        );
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
        let spans = read(&path, &monitor).unwrap();
        let text = std::fs::read_to_string(path).unwrap();
        let rows = text
            .lines()
            .filter(|line| line.contains(char::is_numeric) && !line.starts_with('#'));
        assert_eq!(spans.len(), rows.count(), "{name}");
        assert_eq!(monitor.text().matches("line 1: ").count(), warnings);
        assert_eq!(monitor.text().lines().count(), warnings);
    }
}
