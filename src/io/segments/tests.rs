use super::*;
use crate::Silent;
use crate::io::testing::{fixture, gzip, with_file};
use crate::testing::Warnings;

fn span(start: &str, end: &str) -> Span {
    Span::new(start.parse().unwrap(), end.parse().unwrap())
}

fn list(bytes: impl AsRef<[u8]>) -> std::result::Result<Vec<Span>, String> {
    chosen_list(bytes, "", None).map(|list| list.all())
}

fn chosen_list(
    bytes: impl AsRef<[u8]>,
    suffix: &str,
    detector: Option<&str>,
) -> std::result::Result<List, String> {
    let read = |path: &Path| {
        read(
            format!("{}{suffix}", path.display()).as_ref(),
            detector,
            &Silent,
        )
    };
    with_file(bytes, read).map_err(|error| error.to_string())
}

#[test]
fn every_layout_gives_the_same_interval() {
    for text in [
        "1126259461 1126259464.5\n20 20",
        "1126259461 1126259464.5 3.5",
        "7 1126259461 1126259464.5",
        "1126259461,1126259464.5,scattering",
        "# seg start stop duration\n0\t1126259461\t1126259464.5\t3.5",
        "start duration\n1126259461 3.5",
        "GPS stop,peak time,Segment Start\n1126259464.5,1126259462,1126259461",
        "# loud glitches\n1126259461 1126259464.5",
        "start end reason\n1126259461 1126259464.5 2 trucks went by",
        "H1 1126259461 1126259464.5",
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
        let of = |detector| chosen_list(&bytes, "", detector).unwrap();
        assert_eq!(of(Some("L1")).all(), [l1]);
        assert_eq!([of(None).of("H1"), of(None).of("L1")], [[h1], [l1]]);
    }
}

#[test]
fn a_flag_that_was_never_active_is_an_empty_list() {
    let xml = String::from_utf8(fixture("flags.xml")).unwrap();
    let stream = xml.rfind("Type=\"Local\">").unwrap() + "Type=\"Local\">".len();
    let xml = format!("{}</Stream></Table></LIGO_LW>", &xml[..stream]);
    for text in [
        "{\"active\": [], \"known\": [[0, 9]]}",
        "[]",
        "start,end\n",
        "20 20",
        &xml,
    ] {
        assert_eq!(list(text), Ok(vec![]), "{text}");
    }
}

#[test]
fn a_row_holds_for_the_detectors_that_it_names() {
    let [a, b, c] = [span("1", "2"), span("3", "4"), span("5", "6")];
    for text in [
        "ifo,start,end\nH1,1,2\nL1,3,4\nH1L1,5,6",
        "start;end;Detector\n1;2;Hanford\n3;4;llo\n5;6;",
        "start,end,flag\n1,2,H1:BAD:1\n3,4,L1:WORSE:1\n5,6,L1:WORSE:2\n5,6,H1:BAD:2",
        "start,end,channel\n1,2,H1:STRAIN\n3,4,L1:STRAIN\n5,6,",
        "1 2 H1 a truck\n3 4 L1\n5 6 H1L1 an earthquake, far away",
        "1 2 H1\n3 4 L1\n5 6 H1+L1",
    ] {
        let list = chosen_list(text, "", None).unwrap();
        assert_eq!(
            ["H1", "L1"].map(|name| union(list.of(name))),
            [[a, c], [b, c]],
            "{text}"
        );
    }
    let only = chosen_list("ifo,start,end\nL1,3,4", "", Some("H1"));
    assert_eq!(only, Ok(List::default()));
}

#[test]
fn one_of_several_flags_is_chosen_as_the_refusal_says() {
    let text = "start,end,flag\n1,2,H1:SCIENCE:1\n3,4,H1:VETO:1";
    let of = |suffix| chosen_list(text, suffix, None).map(|list| list.of("H1"));
    assert!(
        of("")
            .unwrap_err()
            .contains("`input#SCIENCE`. The choices are SCIENCE, VETO, all")
    );
    assert!(
        of("#VETOES")
            .unwrap_err()
            .contains("none of its flags is called `VETOES`")
    );
    for suffix in ["#veto", "#H1:VETO", "#H1:VETO:1"] {
        assert_eq!(of(suffix), Ok(vec![span("3", "4")]));
    }
    assert_eq!(of("#all"), Ok(vec![span("1", "2"), span("3", "4")]));
}

#[test]
fn content_without_intervals_is_refused_with_its_cause() {
    for (text, cause) in [
        ("12 10", "before the start"),
        ("[[12, 10]]", "before the start"),
        ("0 10 12 50", "the duration is not"),
        ("1 2 9", "the duration is not"),
        ("1 2 3 4 5", "not those of a segment list"),
        ("peak,duration\n10,20", "no column `start`"),
        ("start,snr\n10,20", "no column `end`"),
        ("nothing was vetoed today", "no interval"),
        ("11262594x1 1126259464\n10 20\n30 40", "is not an interval"),
        (
            "14/09/2015T09:50:44 14/09/2015T09:50:47",
            "is not an interval",
        ),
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
        let spans = read(&path, None, &monitor).unwrap().all();
        let text = std::fs::read_to_string(path).unwrap();
        let rows = text
            .lines()
            .filter(|line| line.contains(char::is_numeric) && !line.starts_with('#'));
        assert_eq!(spans.len(), rows.count(), "{name}");
        assert_eq!(monitor.text().matches("line 1: ").count(), warnings);
        assert_eq!(monitor.text().lines().count(), warnings);
    }
}
