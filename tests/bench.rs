//! `sphereburst bench`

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
