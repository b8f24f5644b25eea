//! Detectors from tables, and interferometers that share a site.

use std::fs;

use super::*;

/// The sphere with these changes, and the same read back from its tables.
fn exported(changes: &str) -> (Detector, Detector) {
    let model = from_text(&format!(
        "base = 'minigrail'\nband_hz = [2800, 2900]\n{changes}"
    ))
    .unwrap();
    let dir = tempfile::tempdir().unwrap();
    for (name, text) in export::export(&model.members()[0]) {
        fs::write(dir.path().join(name), text).unwrap();
    }
    let measured = Detector::load(dir.path().join("measured.toml").to_str().unwrap());
    (model, measured.unwrap())
}

#[test]
fn tables_cancel_lines_that_lie_between_their_rows() {
    let eight = extra_transducer(6, 120.0, 20.0) + &extra_transducer(10, 10.0, 200.0);
    for changes in ["", &eight] {
        let (model, measured) = exported(changes);
        let (sphere, tables) = (model.modelled_sphere(), &measured.members()[0]);
        let lines = sphere
            .resonances()
            .unwrap()
            .into_iter()
            .map(|line| line.pole.im / TAU);
        let lines: Vec<f64> = lines
            .filter(|f_hz| (2800.0..2900.0).contains(f_hz))
            .collect();
        assert!(lines.len() >= 3);
        for f_hz in lines {
            let ModeChannels { unmix, noise } = tables.unmixed(f_hz, &tables.all_live());
            let root = separation::whitener(&noise).unwrap();
            let white = root * unmix.clone() * sphere.source_gains(f_hz);
            let excess = (&white * white.adjoint() - DMatrix::identity(6, 6)).camax();
            assert!(excess < 0.01, "{f_hz} Hz: {excess}");
            let modes = (unmix * sphere.response(f_hz)).resize(5, 5, C64::ZERO);
            assert!(
                (modes - DMatrix::identity(5, 5)).camax() < 1e-3,
                "{f_hz} Hz"
            );
        }
    }
}

fn from_tables(response: &str, noise: Option<&str>) -> Result<Detector> {
    let dir = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| {
        let (header, row) = text.split_once('\n').unwrap();
        let rows = [100, 200, 300, 400].map(|f_hz| format!("{f_hz},{row}\n"));
        fs::write(
            dir.path().join(name),
            format!("frequency,{header}\n{}", rows.concat()),
        )
        .unwrap();
        format!("{name}_file = '{}'\n", dir.path().join(name).display())
    };
    let files =
        write("response", response) + &noise.map_or(String::new(), |text| write("noise", text));
    from_text(&format!(
        "kind = 'measured'\nname = 'cavity'\nsample_rate_hz = 1024\n{files}"
    ))
}

#[test]
fn only_the_combinations_of_modes_that_are_seen_are_searched() {
    let response = "I0_h0_re,I1_h3_im,I1_h4_im,I2_h0_im\n1,3,4,2";
    let cavity = from_tables(response, Some("I0_I0_re,I1_I1_re,I2_I2_re\n2,2,2")).unwrap();
    assert_eq!(
        (cavity.channels(), cavity.default_band_hz()),
        (2, [116.0, 384.0])
    );
    let modes = harmonics::mode_tensors();
    assert!((cavity.tensors()[1] - (modes[3] * 0.6 + modes[4] * 0.8)).norm() < 1e-12);
    let noise = cavity.mode_noise_matrix(250.0).unwrap();
    assert!((noise[0][0].re - 0.2).abs() < 1e-12 && (noise[1][1].re - 0.04).abs() < 1e-12);
    let member = &cavity.members()[0];
    assert!(member.suffices(&[1, 2]) && !member.suffices(&[0, 2]));
}

#[test]
fn tables_that_cannot_be_right_are_refused_with_the_cause() {
    let two = "I0_h0_re,I1_h1_re\n1,1";
    for (response, noise, cause) in [
        ("I0_h0_re,I0_h1_im\n1,1", None, "cannot tell apart the 2"),
        ("I0_h6_re\n1", None, "`I0_h6_re` is unknown"),
        ("I0_h5_re\n1", None, "no channel responds"),
        ("I0_h0_re\nnan", None, "finite number"),
        (two, Some("I0_I0_re\n1"), "has no noise"),
        (
            two,
            Some("I0_I0_re,I1_I1_re,I0_I1_im\n1,1,1.5"),
            "has no noise",
        ),
        (two, Some("I0_I0_re,I2_I2_re\n1,1"), "I2_I2 cannot be used"),
    ] {
        let error = from_tables(response, noise).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let silent = from_tables(two, None).unwrap();
    assert!(silent.check_noise().is_err() && silent.check_band([110.0, 300.0]).is_err());
}

#[test]
fn a_triangles_correlation_moves_noise_into_its_null_stream() {
    let triangle = from_text("base = 'ET'\ncorrelation = 0.3").unwrap();
    let member = &triangle.members()[0];
    let ModeChannels { unmix, noise } = member.unmixed(200.0, &[0, 1, 2]);
    let recorded = member.recorded_noise(200.0);
    let density = recorded[(0, 0)].re;
    let left = (&unmix * recorded * unmix.adjoint()).unscale(density);
    assert!((left - DMatrix::identity(3, 3).scale(0.7)).camax() < 1e-9);
    assert!((noise[(2, 2)].re / density - 0.7).abs() < 1e-9);
    // The null stream is the plain sum, which has 3 (1 + 2·0.3) times one noise.
    assert!(
        unmix
            .row(2)
            .iter()
            .all(|w| (w.norm_sqr() - 0.7 / 4.8).abs() < 1e-9)
    );
    assert!(member.suffices(&[0, 2]) && !member.suffices(&[1]));
    for text in [
        "correlation = -0.6",
        "correlation = [0.1, 0.2]",
        "correlation = 1",
    ] {
        let error = from_text(&format!("base = 'ET'\n{text}"))
            .unwrap_err()
            .to_string();
        assert!(error.contains("correlation"), "{error}");
    }
}
