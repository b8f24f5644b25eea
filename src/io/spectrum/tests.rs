use super::*;
use crate::io::testing::{fixture, gzip, with_file};
use crate::testing::needs;

const CURVE: [[f64; 2]; 2] = [[100.0, 4e-24], [200.0, 1e-23]];

fn chosen(bytes: impl AsRef<[u8]>, suffix: &str) -> Result<Vec<[f64; 2]>> {
    with_file(bytes, |path| {
        read(format!("{}{suffix}", path.display()).as_ref(), "L1")
    })
}

fn assert_is_the_curve(found: Result<Vec<[f64; 2]>>, what: &str) {
    let found = found.unwrap_or_else(|error| panic!("{what}: {error}"));
    let is_near = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < 1e-12;
    let mut pairs = found.as_flattened().iter().zip(CURVE.as_flattened());
    assert!(found.len() == 2 && pairs.all(is_near), "{what}: {found:?}");
}

#[test]
fn every_table_gives_the_same_curve() {
    for (text, suffix) in [
        ("100 4e-24\n200 1e-23", ""),
        ("# aLIGO design\n100 4e-24\n200 1e-23", ""),
        ("0 0\n50 inf\n100 4e-24\n200 1e-23\n300 0", ""),
        ("asd,frequency\n4e-24,100\n1e-23,200", ""),
        ("f (kHz),PSD\n0.1,1.6e-47\n0.2,1e-46", ""),
        ("# f S_h^1/2\n100 4e-24\n200 1e-23", ""),
        ("# sqrt(PSD) f\n4e-24 100\n1e-23 200", ""),
        ("100 4e-24\n200 1e-23 a violin mode", ""),
        ("100 1.6e-47\n200 1e-46", ""),
        ("freq,O4 [1e-48 1/Hz]\n100,16\n200,100", ""),
        (
            "frequency,phase,O4,note\n100,0.3,4e-24,a line\n200,0.2,1e-23,",
            "",
        ),
        (
            "frequency,asd_error,asd\n100,1e-25,4e-24\n200,1e-25,1e-23",
            "",
        ),
        ("frequency,H1,L1\n100,5e-24,4e-24\n200,2e-23,1e-23", ""),
        ("frequency,H1,L1\n100,4e-24,5e-24\n200,1e-23,2e-23", "#h1"),
        ("100 5e-24 4e-24\n200 2e-23 1e-23", "#3"),
    ] {
        assert_is_the_curve(chosen(text, suffix), text);
    }
}

#[test]
fn a_doubtful_curve_is_refused_with_its_cause() {
    for (text, cause) in [
        (
            "100 5e-24 4e-24\n200 2e-23 1e-23",
            "`input#2`. The choices are 2, 3",
        ),
        ("frequency,gain\n100,1\n200,2", "no column `asd`"),
        (
            "frequency,characteristic strain\n100,4e-23\n200,1e-22",
            "no column `asd`",
        ),
        (
            "# period asd\n100 4e-24\n200 1e-23",
            "no column `frequency`",
        ),
        ("f,psd\n100,4e-24\n200,1e-23", "Name it `asd`"),
        ("f,asd\n100,1.6e-47\n200,1e-46", "no amplitude density"),
        ("period,asd\n100,4e-24\n200,1e-23", "no column `frequency`"),
        ("100 4e-24\n150 0\n200 1e-23", "0.0 at 150 Hz"),
        (
            "f,asd (1/sqrt(Hz))\n100,1.6e-47\n200,1e-46",
            "no amplitude density",
        ),
    ] {
        let message = chosen(text, "").unwrap_err().to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

#[test]
fn the_spectra_that_lal_and_gwpy_saved_are_read() {
    assert_is_the_curve(chosen(gzip(&fixture("psd.xml")), ""), "XML");
    assert_is_the_curve(chosen(fixture("spectra.h5"), "#asd"), "amplitudes");
    assert_is_the_curve(chosen(fixture("spectra.h5"), "#psd"), "powers");
    assert!(
        chosen(fixture("compound.h5"), "")
            .unwrap_err()
            .to_string()
            .contains("no spectrum")
    );
}

#[test]
fn public_forms_of_one_design_curve_agree_at_100_hz() {
    for name in ["psd.xml.gz", "gwpy.h5", "zeros-below-cutoff.txt"] {
        let Some(path) = needs::data_file(&format!("cases/curves/{name}")) else {
            return;
        };
        let curve = read(&path, "H1").unwrap();
        let point = curve.iter().find(|point| point[0] == 100.0).unwrap();
        assert!((point[1] / 3.0933e-24 - 1.0).abs() < 1e-4, "{name}");
    }
}
