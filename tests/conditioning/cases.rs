//! Files on which release 0.1.0 reported bursts of its own making.

use super::*;

/// The results and notes, and the accepted events' times.
fn search_file(name: &str) -> Option<(SearchResults, String, Vec<f64>)> {
    let source = Source::new(needs::data_file(name)?);
    let recording = Recording::open(&[source], &Default::default(), &Silent).unwrap();
    let (results, notes) = search_recording(&Detector::of(&recording).unwrap(), &recording, |_| ());
    let accepted = results.events.iter().filter(|event| event.is_accepted());
    let times = accepted.map(|event| event.time.as_f64()).collect();
    Some((results, notes, times))
}

#[test]
fn filtered_copies_of_gw150914_hold_it_alone() {
    for (name, warnings) in [("low-passed", 0), ("whitened-band-passed", 2)] {
        let Some((results, notes, times)) = search_file(&format!("cases/strain/{name}.h5")) else {
            return;
        };
        assert!(
            times.len() == 1 && (times[0] - 1126259462.42).abs() < 0.05,
            "{times:?}"
        );
        assert!(notes.contains("Searching the band"), "{notes}");
        assert_eq!(results.warnings.len(), warnings);
        assert!(results.warnings.iter().all(|w| w.contains("not strain")));
    }
}

#[test]
fn filters_lines_and_a_doubling_level_make_no_candidate() {
    for name in ["noise-band-passed", "strong-lines", "noise-doubles"] {
        let Some((results, ..)) = search_file(&format!("cases/strain/{name}.h5")) else {
            return;
        };
        assert_eq!(results.events.len(), 0, "{name}");
    }
}

#[test]
fn slowly_sampled_events_need_no_option() {
    for (name, gps) in [
        ("GW170727", 1185152688.0),
        ("GW191103_012549", 1256779567.5),
    ] {
        let Some((results, _, times)) = search_file(&format!("events/{name}.h5")) else {
            return;
        };
        assert!(
            times.iter().all(|time| (time - gps).abs() < 0.3),
            "{times:?}"
        );
        assert!(results.events.iter().all(|event| event.snr < 15.0));
        assert_eq!(results.warnings, [""; 0]);
    }
}

/// H1 has a train of glitches while L1's scattered light is loud, 25 s before the event.
#[test]
fn the_flank_of_two_glitches_is_no_wave() {
    let Some((.., times)) = search_file("events/GW190514_065416.h5") else {
        return;
    };
    assert!(
        times.len() == 1 && (times[0] - 1241852074.8).abs() < 0.3,
        "{times:?}"
    );
}
