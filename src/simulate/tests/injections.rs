use super::*;
use crate::testing::needs;

fn minigrail() -> (Detector, Injector) {
    let detector = Detector::load("minigrail").unwrap();
    let injector = Injector::new(&detector, detector.default_band_hz());
    (detector, injector)
}

#[test]
fn snr_and_hrss_agree_with_the_independent_model() {
    let (_, injector) = minigrail();
    let hrss = [1e-20, 3e-21, 4.0767e-21, 2.8345e-21];
    for (injection, hrss) in reference_table().iter().zip(hrss) {
        let burst = injector.resolve(injection, 0).unwrap();
        assert!((burst.hrss / hrss - 1.0).abs() < 2e-4, "{}", burst.hrss);
    }
}

/// A matched filter with the wrong handedness, angle or sign of time would lose most of the SNR.
#[test]
fn the_waves_in_the_independent_recording_match_their_templates() {
    let Some(path) = needs::data_file("reference/recording.h5") else {
        return;
    };
    let (detector, injector) = minigrail();
    let sphere = detector.modelled_sphere();
    let file = rust_hdf5::H5File::open(&path).unwrap();
    let read = |k| {
        file.dataset(&format!("I{k}"))
            .unwrap()
            .read_raw::<f32>()
            .unwrap()
            .into_iter()
            .map(f64::from)
            .collect()
    };
    let currents: Vec<Vec<f64>> = (0..6).map(read).collect();
    for injection in &reference_table()[..4] {
        let burst = injector.resolve(injection, 0).unwrap();
        let second = (burst.time - START).round() as usize - 2;
        let cut: Vec<&[f64]> = currents
            .iter()
            .map(|c| &c[second * 8192..][..32768])
            .collect();
        let data = spectra(&cut, 8192.0, flat_top);
        let template = expected(&burst, &detector, START + second as f64, 0.25, data.len());
        let mut overlap = C64::ZERO;
        for bin in 4 * 2560..4 * 3072 {
            let [from_currents, from_modes] = whiteners(sphere, 0.25 * bin as f64);
            overlap += 0.5 * (from_modes * &template[bin]).dotc(&(from_currents * &data[bin]));
        }
        let found = overlap / burst.snr;
        assert!(
            (found - burst.snr).norm() < 4.0,
            "{found} for {}",
            burst.snr
        );
    }
}

#[test]
fn a_wave_reaches_each_member_with_its_pattern_and_delay() {
    let network = Detector::load("H1,V1").unwrap();
    let rows = "time,frequency,width,hrss,ra,dec\n1126259462.42,200,0.02,1e-22,1.95,-1.27";
    let injector = Injector::with_noise(&network, [32.0, 1024.0], |member, _| {
        DMatrix::from_element(1, 1, C64::from([1e-46, 4e-46][member]))
    });
    let burst = injector.resolve(&table(rows).unwrap()[0], 0).unwrap();
    // LALSuite's F₊, with our sign, and delays.
    let members = [
        (-0.409848204, 0.014685393766),
        (0.370959534, 0.010424854094),
    ];
    let spectrum = &expected(&burst, &network, burst.time - 1.0, 1.0, 201)[200];
    let peak = -C64::I * 1e-22 * (0.02 * (TAU / 2.0).sqrt()).sqrt();
    for (value, (plus, delay_s)) in spectrum.iter().zip(members) {
        let ratio = value / (peak * plus * C64::cis(-TAU * 200.0 * (1.0 + delay_s)));
        assert!((ratio - 1.0).norm() < 1e-5, "{ratio}");
    }
    let snr = 10.0 * f64::hypot(members[0].0, members[1].0 / 2.0);
    assert!((burst.snr / snr - 1.0).abs() < 1e-5, "{}", burst.snr);
    assert!(burst.extent().contains(burst.time + 0.13));
}

#[test]
fn only_a_transducer_glitch_reaches_the_sixth_channel() {
    let (detector, injector) = minigrail();
    for (injection, reaches) in reference_table()[4..].iter().zip([false, true]) {
        let burst = injector.resolve(injection, 3).unwrap();
        let spectrum = expected(&burst, &detector, START, 0.5, 8192);
        let energy: f64 = spectrum.iter().map(|s| s.rows(0, 5).norm_squared()).sum();
        let hrss = (energy * 15.0 / (8.0 * TAU)).sqrt();
        assert!((hrss / burst.hrss - 1.0).abs() < 1e-6);
        assert_eq!(spectrum[2 * 2825][5] != C64::ZERO, reaches);
    }
}

#[test]
fn a_written_table_repeats_its_bursts() {
    let dir = tempfile::tempdir().unwrap();
    let samples = (0..400).map(|n| {
        let (t, h) = (
            f64::from(n) / 8192.0,
            (-f64::from(n - 200).powi(2) / 1e3).exp(),
        );
        format!("{t:.7} {:e} 0\n", 1e-19 * h * (TAU * 2800.0 * t).sin())
    });
    std::fs::write(dir.path().join("h.txt"), samples.collect::<String>()).unwrap();
    let rows = "kind,time,waveform,frequency,bandwidth,width,snr,ellipticity,file
        gw,1,ring-down,2800,,0.02,10,0.5,
        gw,2,white-noise,2800,100,0.02,10,,
        gw,3,gaussian,,,1e-4,10,,
        gw,4,,,,,,,h.txt
        mode-glitch,5,,2800,,0.02,10,,
        transducer-glitch,6,,2800,,0.02,10,,";
    let path = dir.path().join("table.csv");
    std::fs::write(&path, rows).unwrap();
    let (detector, injector) = minigrail();
    let resolve = |seed| -> Vec<Burst> {
        let injections = Injection::read_table(&path).unwrap();
        injections
            .iter()
            .map(|i| injector.resolve(i, seed).unwrap())
            .collect()
    };
    let first = resolve(1);
    let own_hrss = 1e-19 * (0.5 * (500.0 * TAU / 2.0).sqrt() / 8192.0).sqrt();
    assert!((first[3].hrss / own_hrss - 1.0).abs() < 1e-4);
    table::write_table(&path, &detector, &first).unwrap();
    for (first, second) in first.iter().zip(resolve(2)) {
        let [a, b] = [first, &second].map(|burst| expected(burst, &detector, START, 2800.0, 2));
        assert!((&a[1] - &b[1]).norm() < 1e-12 * a[1].norm());
    }
}

#[test]
fn bad_rows_are_refused_with_the_reason() {
    let (_, injector) = minigrail();
    for (columns, cells, reason) in [
        ("snr,thet", "10,1", "Did you mean `theta`"),
        ("theta,phi", "1,1", "line 2: there is no `snr` or `hrss`"),
        ("snr,theta,phi", "10,54.7,45", "theta in radians is 54.7"),
        ("snr,theta", "10,1", "no `phi`"),
        ("snr", "-1", "snr is -1"),
        ("snr,kind", "10,mode-glich", "Did you mean `mode-glitch`"),
        ("snr,waveform", "10,white-noise", "no `bandwidth`"),
        ("snr,waveform", "10,gaussian", "no power from 2560"),
        ("snr,ra,dec", "10,1,1", "no site"),
        ("snr,kind", "10,interferometer-glitch", "no interferometer"),
        (
            "snr,kind,transducer",
            "10,transducer-glitch,6",
            "no transducer 6",
        ),
        ("snr,transducer", "10,1", "does not apply to a gw"),
        ("snr,format", "10,2", "Update sphereburst"),
    ] {
        let rows = format!("time,frequency,width,{columns}\n1,2825,0.05,{cells}");
        let error = table(&rows).and_then(|rows| injector.resolve(&rows[0], 0));
        let message = error.unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}
