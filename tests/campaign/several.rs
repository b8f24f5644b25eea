//! Scans, campaigns that are combined, and ones with very many populations.

use super::common::{assert_says, number};
use super::*;

#[test]
fn each_point_of_a_scan_is_the_campaign_with_its_values() {
    let rest = format!("{WAVES}hrss = [5e-22, 1.2e-21, 2e-21, 4e-21, 1e-20]");
    let start = "trials = 12\nbackground_s = 240\nsky_maps = false";
    let scan = campaign(&format!(
        "{start}\n[scan]\ndetector.temperature_k = [0.02, 0.08]\nsearch.nside = [4, 2]\n{rest}"
    ));
    let alone = campaign(&format!(
        "{start}\n[detector]\nbase = 'minigrail'\ntemperature_k = 0.08\n[search]\nnside = 2\n{rest}"
    ));
    for name in [
        "out/trials.csv",
        "out/background.csv",
        "out/sensitivity.csv",
        "out/reach.csv",
    ] {
        let mut warm = rows(
            &scan,
            name,
            "scan_point=2 detector.temperature_k=0.08 search.nside=2",
        );
        (warm.iter_mut())
            .for_each(|row| row.retain(|key, _| !key.contains('.') && key != "scan_point"));
        assert!(!warm.is_empty() && warm == rows(&alone, name, ""), "{name}");
    }
    // All of miniGRAIL's noise is thermal.
    let [cold, warm] =
        ["scan_point=1", "scan_point=2"].map(|point| rows(&scan, "out/trials.csv", point));
    assert!((number(&cold[0], "true_snr") / number(&warm[0], "true_snr") - 2.0).abs() < 1e-3);
    let page = fs::read_to_string(scan.path().join("out/report.html")).unwrap();
    for plot in ["sensitivity", "range", "direction-error"] {
        assert_says(&page, &format!("scan-{plot}-waves.svg"));
    }
}

#[test]
fn a_scan_reaches_one_member_of_a_network_and_refuses_what_is_wrong() {
    let config = |scan: &str| {
        format!(
            "detector = 'H1,L1'\ntrials = 1\n[scan]\n{scan}\n[[population]]\nname = 'w'\nfrequency = 150\nwidth = 0.02\nsnr = [20]"
        )
    };
    let dir = campaign(&config("detector.members.L1.site.latitude_deg = [-30]"));
    let members = &read_record(&dir.path().join("out"))["detector"]["members"];
    assert_eq!(
        [0, 1].map(|own| members[own].to_string().contains("\"latitude_deg\":-30")),
        [false, true]
    );
    for (scan, expected) in [
        ("detector.members.V1.name = ['x']", "no member `V1`"),
        ("search.nsides = [2]", "Did you mean `nside`?"),
        (
            "search.nside = [2, 3]",
            "with search.nside = 3: there is no sky grid",
        ),
        (
            "search.nside = [2]\nsearch.regulator = [1, 2]",
            "the same length",
        ),
        ("seed = [1, 2]", "`seed` in [scan]"),
        ("search.nside = []", "points in the scan"),
    ] {
        let text = refusal(
            folder_with(&config(scan)).path(),
            "campaign c.toml --out out",
        );
        assert!(text.contains(expected) && text.contains("c.toml"), "{text}");
    }
}

#[test]
fn campaigns_of_other_seeds_and_sizes_are_pooled() {
    let dir = tempdir().unwrap();
    let make = |out: &str, start: &str, snrs: &str| {
        let config = format!(
            "{start}\nlowest_false_alarm_rate = 1e-5\n[search]\nfollow_up = 'none'\nband_hz = [2780, 2876]\n{WAVES}snr = {snrs}"
        );
        fs::write(dir.path().join("c.toml"), config).unwrap();
        run(dir.path(), &format!("{ON_CPU} --no-report --out {out}"));
    };
    make(
        "a",
        "seed = 1\ntrials = 20\nbackground_s = 2400\ntilted_blocks = 40",
        "[5, 8]",
    );
    make("b", "seed = 2\ntrials = 10\ntilted_blocks = 120", "[5, 8]");
    make(
        "c",
        "seed = 3\ntrials = 1\nbackground_s = 240\ntilted_blocks = 1",
        "[5, 8]",
    );
    make("other", "seed = 4\ntrials = 1\ntilted_blocks = 1", "[5, 9]");
    assert!(run(dir.path(), "combine a b --out ab").contains("no vetoes"));
    let trials = |out: &str| rows(&dir, &format!("{out}/trials.csv"), "");
    assert_eq!(trials("ab"), [trials("a"), trials("b")].concat());
    let found = |out: &str| {
        value(
            &dir,
            &format!("{out}/efficiency.csv"),
            "amplitude=8 stage=accepted",
            "found",
        )
    };
    assert_eq!(found("ab"), found("a") + found("b"));
    let rate_hz = |out: &str| {
        value(
            &dir,
            &format!("{out}/rates.csv"),
            "ranking=statistic threshold=7.2",
            "weighted_rate",
        )
    };
    assert!(((rate_hz("a") + 3.0 * rate_hz("b")) / rate_hz("ab") - 4.0).abs() < 1e-4);
    assert!(dir.path().join("ab/report.html").exists());

    run(dir.path(), "combine ab c --out abc");
    let record = read_record(&dir.path().join("abc"));
    assert_eq!(
        (&record["seeds"], &record["trials"]),
        (&[1, 2, 3].into(), &62.into())
    );
    assert_eq!(record["background"]["full-sky"]["duration_s"], 2640.0);

    fs::remove_file(dir.path().join("c/parts/000001.json.gz")).unwrap();
    for (line, expected) in [
        (
            "a other --out new",
            "population[0].snr is [5.0,8.0] there and [5.0,9.0] here",
        ),
        ("ab b --out new", "it has the seed 2"),
        ("a c --out new", "000001.json.gz: the part is missing"),
        ("a b --out a --overwrite", "one of the campaigns"),
        ("a b --out abc", "--overwrite"),
    ] {
        assert_says(&refusal(dir.path(), &format!("combine {line}")), expected);
    }
    assert!(!dir.path().join("new").exists());
}

#[test]
fn the_curves_of_waves_against_glitches_grow_as_the_populations_once_those_are_many() {
    for (count, pairs) in [(3, 9), (11, 21)] {
        let both = |index: usize| {
            let [waves, kicks] =
                ["w", "k"].map(|name| WAVES.replace("waves", &format!("{name}{index}")));
            format!("{waves}snr = [20]\n{kicks}snr = [20]\nkind = 'mode-glitch'\n")
        };
        let dir = campaign(&format!(
            "trials = 1\nsky_maps = false\n{}",
            (0..count).map(both).collect::<String>()
        ));
        assert_eq!(
            rows(&dir, "out/roc-glitch.csv", "test=null_p cut=0").len(),
            pairs
        );
        assert_eq!(
            rows(&dir, "out/glitch-rejection.csv", "test=null_p").len(),
            count * count
        );
    }
}

/// Packets of the whitened modes would leave an error of 0.04 rad.
#[test]
fn the_papers_directions_of_a_very_loud_wave_are_right() {
    let dir = campaign(&format!(
        "methods = ['paper']\ntrials = 12\nsky_maps = false\n{WAVES}snr = [600]\ntheta = 0.955\nphi = 0.785"
    ));
    for name in ["direction_error_mean", "determinant_error_mean"] {
        let error = value(&dir, "out/paper-tables.csv", "", name);
        assert!(error < 0.02, "{name}: {error}");
    }
}

#[test]
fn trials_can_keep_one_place_within_a_pixel() {
    let dir = campaign(&format!(
        "trials = 5\nsky_maps = false\n{WAVES}snr = [9]\noffset_s = 0.125"
    ));
    let times = column(&rows(&dir, "out/trials.csv", ""), "true_time");
    assert!(
        times.len() == 5 && times.iter().all(|time| time % 0.5 == 0.125),
        "{times:?}"
    );
}
