//! `sphereburst bench`, and the choice among the GPUs that it lists.

mod common;

use serde_json::Value;

#[test]
fn bench_checks_and_times_every_backend() {
    let dir = tempfile::tempdir().unwrap();
    let output = common::command(dir.path(), "bench --json --milliseconds 0 --threads 2")
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["correct"], true);

    let runs = report["problems"][0]["runs"].as_array().unwrap();
    let gpus = runs.iter().filter(|run| run["backend"] == "gpu");
    assert!(
        gpus.map(|run| &run["adapter"])
            .eq(report["gpus"].as_array().unwrap())
    );

    let throughput = report["throughput"].as_array().unwrap();
    let on = |adapter: &Value| {
        throughput
            .iter()
            .filter(|row| row["adapter"] == *adapter)
            .count()
    };
    assert_eq!(on(&throughput[0]["adapter"]), 4);
    assert!(
        report["gpus"]
            .as_array()
            .unwrap()
            .iter()
            .all(|gpu| on(gpu) > 0)
    );
    for row in throughput {
        for key in [
            "trials_per_s",
            "background_years_per_hour",
            "search_times_real_time",
        ] {
            assert!(row[key].as_f64().unwrap() > 0.0, "{row}");
        }
        assert_eq!(
            row["slide_years_per_hour"].is_null(),
            row["detector"] == "minigrail"
        );
    }

    let sphere = &report["problems"][0];
    assert_eq!(sphere["directions"], 6144);
    let shapes: Vec<[u64; 2]> = serde_json::from_value(sphere["layer_shapes"].clone()).unwrap();
    assert_eq!(
        sphere["pixels"],
        shapes
            .iter()
            .map(|[pixels, layers]| pixels * layers)
            .sum::<u64>()
    );

    for problem in report["problems"].as_array().unwrap() {
        let runs = problem["runs"].as_array().unwrap();
        let backends: Vec<_> = runs.iter().map(|run| &run["backend"]).collect();
        assert_eq!(backends[..3], ["reference", "cpu", "cpu"]);
        for run in &runs[1..] {
            // Single precision cannot be exact, so zero would mean that nothing was compared.
            let error = run["worst_relative_error"].as_f64().unwrap();
            assert!(error > 0.0 && error < 1e-4, "{run}");
            assert!(run["pixel_directions_per_s"].as_f64().unwrap() > 0.0);
        }
    }
}

#[test]
fn a_gpu_is_picked_by_index_or_name_and_gives_a_campaign_the_cpus_trials() {
    let dir = tempfile::tempdir().unwrap();
    let config = "trials = 12\nbackground_s = 120\n[search]\nnside = 4\nband_hz = [2780, 2880]\n\
                  [[population]]\nname = 'w'\nfrequency = 2825\nwidth = 0.05\nsnr = [12]";
    std::fs::write(dir.path().join("c.toml"), config).unwrap();
    let line = |rest: &str| format!("campaign c.toml --no-report --out {rest}");
    if !common::run_on_gpu(dir.path(), &line("gpu --gpu 0")) {
        return;
    }
    common::run(dir.path(), &line("cpu --backend cpu"));
    let [gpu, cpu] = ["gpu", "cpu"].map(|out| common::rows(dir.path().join(out), "trials.csv"));
    assert_eq!((gpu.len(), cpu.len()), (12, 12));
    for (gpu, cpu) in gpu.iter().zip(&cpu) {
        assert_eq!(gpu["verdict"], cpu["verdict"]);
        for name in ["log_evidence", "statistic", "snr", "theta"] {
            let (a, b) = (common::number(gpu, name), common::number(cpu, name));
            assert!((a - b).abs() < 1e-3 * b.max(1.0), "{name}: {a} {b}");
        }
    }
    let output = common::command(dir.path(), &line("none --gpu absent"))
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stderr);
    assert!(
        !output.status.success() && text.contains("--gpu takes 0: "),
        "{text}"
    );
    // A merge opens no device, so it does not even look for one.
    common::run(dir.path(), &line("gpu --gpu absent --merge"));
}
