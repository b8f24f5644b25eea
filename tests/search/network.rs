//! Networks of interferometers, simulated and real.

use super::*;

fn search_files(names: [&str; 2]) -> Option<SearchResults> {
    let sources = names.map(|name| common::needs::data_file(name).map(Source::new));
    let sources: Vec<Source> = sources.into_iter().collect::<Option<_>>()?;
    let recording = Recording::open(&sources, &Default::default(), &Silent).unwrap();
    Some(
        search(
            &recording,
            &Detector::of(&recording).unwrap(),
            &Default::default(),
            &Silent,
        )
        .unwrap(),
    )
}

#[test]
fn gw150914_is_found_in_hdf5_and_in_frames() {
    let Some(results) = search_files([
        "gwosc/H-H1_LOSC_4_V2-1126259446-32.hdf5",
        "gwosc/L-L1_LOSC_4_V2-1126259446-32.hdf5",
    ]) else {
        return;
    };
    let accepted: Vec<_> = results
        .events
        .iter()
        .filter(|event| event.is_accepted())
        .collect();
    let [event] = accepted[..] else {
        panic!("{} events", accepted.len())
    };
    assert!((event.time.as_f64() - 1126259462.42).abs() < 0.05);
    assert!((22.0..27.0).contains(&event.snr), "{}", event.snr);
    let members = &event.network.as_ref().unwrap().members;
    assert!((0.006..0.008).contains(&(members[0].delay_s - members[1].delay_s)));
    assert!(event.louder_than_background && event.false_alarm_rate_hz.unwrap() < 1e-3);
    assert!(event.areas_deg2.unwrap().1 < 1000.0);
    // Each detector records an hrss of about 1.5e-22, and on average hears a third of a wave.
    // GWTC-1's chirp mass is 31 as seen from here.
    assert!((2.2e-22..9e-22).contains(&event.hrss), "{}", event.hrss);
    assert!((26.0..37.0).contains(&event.chirp_mass.unwrap()));

    let Some(frames) = search_files([
        "frames/H-H1_LOSC_4_V2-1126259446-32.gwf",
        "frames/L-L1_LOSC_4_V2-1126259446-32.gwf",
    ]) else {
        return;
    };
    assert_same_events(&results.events, &frames.events, 0.0);
}

#[test]
fn gw150914s_hrss_does_not_hang_on_the_rounding_of_its_samples() {
    let sources = ["H-H1", "L-L1"].map(|site| {
        let name = format!("gwosc/{site}_LOSC_4_V2-1126259446-32.hdf5");
        common::needs::data_file(&name).map(Source::new)
    });
    let [Some(hanford), Some(livingston)] = sources else {
        return;
    };
    let recording = Recording::open(&[hanford, livingston], &Default::default(), &Silent).unwrap();
    let hrss = |rounded: &dyn Fn(f64) -> f64| {
        let copy = |(index, channel): (usize, &sphereburst::Channel)| {
            let mut samples = vec![0.0; channel.samples as usize];
            recording.read(index, 0, &mut samples).unwrap();
            sphereburst::Series {
                name: channel.name.clone(),
                start: channel.start,
                rate_hz: channel.rate_hz,
                samples: samples.into_iter().map(rounded).collect(),
            }
        };
        let series = recording.channels().iter().enumerate().map(copy).collect();
        let copy = Recording::from_series(series).unwrap();
        let detector = Detector::of(&copy).unwrap();
        let events = search(&copy, &detector, &Default::default(), &Silent);
        let mut events = events.unwrap().events.into_iter();
        events.find(|event| event.is_accepted()).unwrap().hrss
    };
    let exact = hrss(&|sample| sample);
    // Single precision, in units that each round in their own way.
    for unit in [1.0, 1e-21, 3e-19] {
        let rounded = hrss(&|sample| f64::from((sample / unit) as f32) * unit);
        assert!((rounded / exact - 1.0).abs() < 0.02, "{rounded} {exact}");
    }
}

#[test]
fn real_noise_gives_no_event_but_perhaps_gw151012() {
    let Some(results) = search_files([
        "gwosc/H-H1_LOSC_4_V2-1128678884-32.hdf5",
        "gwosc/L-L1_LOSC_4_V2-1128678884-32.hdf5",
    ]) else {
        return;
    };
    assert!(results.analysed[0].duration_s() > 27.0);
    for event in results.events.iter().filter(|event| event.is_accepted()) {
        assert!(
            (event.time.as_f64() - 1128678900.4).abs() < 0.2,
            "{}",
            event.time
        );
    }
}

fn chirp_like(kind: InjectionKind, time_s: f64, snr: f64) -> Injection {
    let mut injection = burst(kind, 150.0, 0.01, time_s, snr);
    (injection.ellipticity, injection.position) = (
        0.7,
        SkyPosition::Local(Direction {
            theta: 0.7,
            phi: 5.0,
        }),
    );
    injection
}

#[test]
fn three_detectors_locate_a_wave_and_reject_a_glitch_in_one() {
    let network = Detector::load("H1,L1,V1").unwrap();
    let injections = vec![
        chirp_like(InjectionKind::Wave, 10.0, 40.0),
        chirp_like(InjectionKind::InterferometerGlitch, 20.0, 200.0),
    ];
    let mut series = record(&network, 32.0, injections);
    // Strain squared underflows single precision, but strain does not.
    series
        .iter_mut()
        .flat_map(|channel| &mut channel.samples)
        .for_each(|x| *x = f64::from(*x as f32));
    let results = find(&network, &series);
    let verdicts: Vec<_> = results.events.iter().map(|event| event.rejection).collect();
    assert_eq!(verdicts, [None, Some(Rejection::Incoherent)]);
    let event = &results.events[0];
    assert!((event.snr - 40.0).abs() < 5.0);
    assert!(
        event.sky_map.as_ref().unwrap().credible_level(Direction {
            theta: 0.7,
            phi: 5.0
        }) < 0.995
    );
    assert!(event.areas_deg2.unwrap().1 < 300.0);
    assert_eq!(event.waveform.as_ref().unwrap().channels.len(), 3);
}

#[test]
fn long_glitches_are_rejected_and_do_not_hide_a_wave() {
    let network = Detector::load("H1,L1,V1").unwrap();
    let flare = burst(InjectionKind::InterferometerGlitch, 600.0, 0.4, 10.5, 60.0);
    let mut storm = burst(InjectionKind::InterferometerGlitch, 0.0, 0.0, 22.0, 80.0);
    storm.waveform = Waveform::WhiteNoise {
        frequency_hz: 400.0,
        bandwidth_hz: 400.0,
        width_s: 0.2,
    };
    let injections = vec![chirp_like(InjectionKind::Wave, 10.0, 20.0), flare, storm];
    let mut events = find(&network, &record(&network, 32.0, injections)).events;
    assert!(events.len() >= 3);
    events.retain(Event::is_accepted);
    assert_eq!(events.len(), 1);
    assert!((events[0].time - START - 10.0).abs() < 0.04);
}

#[test]
fn exhaustive_scans_and_the_gpu_find_the_same_network_events() {
    let network = Detector::load("H1,L1").unwrap();
    let series = record(
        &network,
        16.0,
        vec![chirp_like(InjectionKind::Wave, 8.0, 20.0)],
    );
    let on = |backend, exhaustive| {
        try_search(&network, &series, |s| {
            (s.backend, s.exhaustive, s.nside, s.band_hz) =
                (backend, exhaustive, 8, Some([32.0, 288.0]))
        })
    };
    let plain = on(Backend::Cpu, false).unwrap().events;
    assert_same_events(&plain, &on(Backend::Cpu, true).unwrap().events, 0.0);
    match on(Backend::Gpu, true) {
        Err(error) => common::needs::skip_without_gpu(error),
        gpu => assert_same_events(&plain, &gpu.unwrap().events, 1e-3),
    }
}

#[test]
fn members_may_differ_in_rate_and_span() {
    let network = Detector::load("H1,L1,V1").unwrap();
    let injections = || {
        vec![
            chirp_like(InjectionKind::Wave, 16.0, 30.0),
            chirp_like(InjectionKind::Wave, 50.0, 30.0),
        ]
    };
    let mut series = record(&network, 64.0, injections());
    series[1] = record_with(&network, 64.0, injections(), |s| s.rate_hz = Some(16_384.0)).remove(1);
    series[2].samples.truncate(32 * 4096);
    let results = find(&network, &series);
    let members: Vec<_> = results
        .events
        .iter()
        .map(|e| (e.is_accepted(), e.network.as_ref().unwrap().members.len()))
        .collect();
    assert_eq!(members, [(true, 3), (true, 2)]);
    assert!(results.channels_lost[0].reason.starts_with("V1"));
    assert_accounted(&results, START, 64.0);
}

#[test]
fn time_slides_give_the_rate_of_noise_events() {
    let network = Detector::load("H1,L1").unwrap();
    let series = record(&network, 448.0, Vec::new());
    let loosen = |s: &mut SearchSettings| {
        (
            s.threshold,
            s.slides,
            s.min_log_evidence,
            s.min_subnetwork_snr,
        ) = (Some(4.0), 6, Some(-7.0), 0.0)
    };
    let mut events = try_search(&network, &series, loosen).unwrap().events;
    events.retain(Event::is_accepted);
    events.sort_by(|a, b| b.statistic.total_cmp(&a.statistic));
    // The hundredth loudest event should be one of a hundred at its rate, to within 3.5 √100.
    let expected = events[99].false_alarm_rate_hz.unwrap() * 444.0;
    assert!((65.0..135.0).contains(&expected), "{expected}");
}

#[test]
fn a_second_site_resolves_a_spheres_antipode() {
    let dir = tempfile::tempdir().unwrap();
    let sphere = |name: &str, latitude: f64, longitude: f64| {
        let path = dir.path().join(format!("{name}.toml"));
        let site = format!(
            "[site]\nlatitude_deg = {latitude}\nlongitude_deg = {longitude}\n[orientation]\nx_azimuth_deg = 0"
        );
        std::fs::write(
            &path,
            format!("format = 1\nbase = 'minigrail'\nname = '{name}'\n{site}"),
        )
        .unwrap();
        path.display().to_string()
    };
    let network = Detector::load(&format!(
        "{},{}",
        sphere("leiden", 52.2, 4.5),
        sphere("sao-paulo", -23.6, -46.7)
    ))
    .unwrap();
    let truth = Direction {
        theta: 2.6,
        phi: 4.5,
    };
    let mut injection = burst(InjectionKind::Wave, 2850.0, 0.01, 6.0, 60.0);
    injection.position = SkyPosition::Local(truth);
    let results = try_search(&network, &record(&network, 12.0, vec![injection]), |s| {
        s.noise = Some(Noise::Model)
    })
    .unwrap();
    assert_found(&results, &[(6.0, 60.0)]);
    assert!(results.events[0].direction.angle_to(truth) < 0.15);
}
