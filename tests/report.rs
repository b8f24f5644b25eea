//! Reports, as a browser shows them.

mod common;

use std::fs;
use std::path::Path;
use std::process::Command;

use common::{command, edit_record, needs, refusal, run};
use serde_json::{Value, json};
use tempfile::TempDir;

const HOSTILE: &str = r#"<script>alert("a")<img src=x onerror='alert(1)'>&amp;"#;

/// Runs before the page's own script.
const WATCHER: &str = r#"<script>
const problems = [];
addEventListener("error", (event) => problems.push(event.message ?? "failed to load"), true);
addEventListener("securitypolicyviolation", (event) => problems.push("loads " + event.blockedURI));
alert = () => problems.push("ran user text");
addEventListener("click", (event) => event.preventDefault());
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const column = (table, heading) => {
  const index = all(`#${table} th`).findIndex((th) => th.textContent === heading);
  return all(`#${table} tbody tr`).map((row) => row.cells[index].textContent);
};
const saved = (link) => {
  link.click();
  const text = decodeURIComponent(link.href.slice(link.href.indexOf(",") + 1));
  return new DOMParser().parseFromString(text, "image/svg+xml");
};
function inspect() {
  for (const link of all("a[href^='#']:not([download])"))
    if (!document.getElementById(link.hash.slice(1))) problems.push("dead link " + link.hash);
  for (const link of all("a[download]")) {
    const file = saved(link);
    if (all("parsererror", file).length || !all("text", file).length) problems.push("bad " + link.download);
  }
  for (const element of all("*"))
    for (const { name, value } of element.attributes) {
      if (/(src|href)$/.test(name) && !/^(#|data:)/.test(value)) problems.push("refers to " + value);
      if (/^(d|transform)$/.test(name) && /NaN|inf/.test(value)) problems.push("draws " + value);
    }
  for (const text of all("svg text")) {
    const [box, canvas] = [text, text.closest("figure > svg")].map((e) => e.getBoundingClientRect());
    if (box.left < canvas.left - 1 || box.right > canvas.right + 1) problems.push("cuts off " + text.textContent);
  }
  return { problems, text: document.body.textContent, plots: all("a[download]").map((a) => a.download) };
}
</script>"#;

/// A report that a browser has opened without any problem.
struct Seen {
    text: String,
    plots: Vec<String>,
    answer: Value,
}

impl Seen {
    fn assert_says(&self, phrases: &[&str]) {
        for phrase in phrases {
            assert!(self.text.contains(phrase), "no `{phrase}`");
        }
    }

    fn count_plots(&self, ending: &str) -> usize {
        self.plots
            .iter()
            .filter(|name| name.ends_with(ending))
            .count()
    }
}

/// Opens a copy of the report in `dir`, with nothing beside it, and evaluates `question` there.
fn open(dir: &Path, question: &str) -> Option<Seen> {
    let html = fs::read_to_string(dir.join("report.html")).unwrap();
    let is_installed = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    let Some(browser) = ["chromium", "chromium-browser", "google-chrome"]
        .into_iter()
        .find(is_installed)
    else {
        needs::skip("Chromium");
        return None;
    };
    let probe = format!(
        "<script>onload = () => {{ const answer = {question}; \
         document.body.textContent = '@@' + encodeURIComponent(JSON.stringify({{ answer, ...inspect() }})) + '@@'; }};</script>"
    );
    let scratch = TempDir::new().unwrap();
    let copy = scratch.path().join("page.html");
    let watched = html.replacen("<head>", &format!("<head>{WATCHER}"), 1);
    fs::write(
        &copy,
        watched.replacen("</body>", &format!("{probe}</body>"), 1),
    )
    .unwrap();
    let is_root = Command::new("id")
        .arg("-u")
        .output()
        .is_ok_and(|id| id.stdout == b"0\n");
    let output = Command::new(browser)
        .args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
        ])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
            "--dump-dom",
        ])
        .arg(format!(
            "--user-data-dir={}",
            scratch.path().join("profile").display()
        ))
        .args(is_root.then_some("--no-sandbox"))
        .arg(&copy)
        .output()
        .unwrap();
    let dom = String::from_utf8_lossy(&output.stdout);
    let encoded = dom
        .split("@@")
        .nth(1)
        .unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    let mut found: Value = serde_json::from_slice(&percent_decoded(encoded)).unwrap();
    assert_eq!(found["problems"], json!([]));
    Some(Seen {
        text: found["text"].as_str().unwrap().to_owned(),
        plots: serde_json::from_value(found["plots"].take()).unwrap(),
        answer: found["answer"].take(),
    })
}

fn percent_decoded(text: &str) -> Vec<u8> {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap().as_bytes().to_vec();
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..2], 16).unwrap());
        bytes.extend(part[2..].bytes());
    }
    bytes
}

/// A folder whose `run.h5` has a weak wave, a loud one and a glitch, searched into the same folder.
fn searched(options: &str) -> TempDir {
    let dir = TempDir::new().unwrap();
    let injections = "kind,time,frequency,width,snr,theta,phi
gw,1.5,2880,0.01,20,1.2,4.0
gw,3.5,2880,0.01,120,0.6,1.0
transducer-glitch,5.5,2880,0.01,40,,
";
    fs::write(dir.path().join("in.csv"), injections).unwrap();
    run(
        dir.path(),
        "simulate --duration 8 --seed 1 --injections in.csv --out run.h5",
    );
    run(
        dir.path(),
        &format!("search run.h5 --nside 4 --backend cpu --out . {options}"),
    );
    dir
}

#[test]
fn a_sphere_gets_the_papers_figures() {
    let dir = TempDir::new().unwrap();
    run(dir.path(), "model --out .");
    let Some(seen) = open(dir.path(), "0") else {
        return;
    };
    for plot in [
        "sky-sensitivity",
        "mode-sensitivity",
        "current-noise",
        "six-modes",
    ] {
        assert_eq!(seen.count_plots(&format!("{plot}.svg")), 1, "{plot}");
    }
    seen.assert_says(&["Worst direction", "SQUIDs", "h5", "Frequency (Hz)"]);
}

#[test]
fn one_interferometer_has_no_currents_and_no_worst_direction() {
    let dir = TempDir::new().unwrap();
    run(dir.path(), "model --detector V1 --out .");
    let Some(seen) = open(dir.path(), "0") else {
        return;
    };
    assert_eq!(seen.plots, ["sky-sensitivity.svg", "mode-sensitivity.svg"]);
    assert!(!seen.text.contains("Worst direction"));
}

#[test]
fn a_page_can_be_switched_off_and_built_later() {
    let dir = TempDir::new().unwrap();
    let page = dir.path().join("report.html");
    run(dir.path(), "model --detector H1 --out .");
    let first = fs::read(&page).unwrap();
    run(dir.path(), "model --detector H1 --out . --no-report");
    assert!(!page.exists());
    assert!(run(dir.path(), "report .").contains("report.html"));
    assert_eq!(fs::read(&page).unwrap(), first);
}

#[test]
fn a_search_shows_its_events_and_sorts_them_by_value() {
    let dir = searched("");
    let question = "{ verdicts: column('injections', 'Verdict'), snrs: [1, 2].map(() => { \
        all('#events button').find((b) => b.textContent === 'SNR').click(); \
        return column('events', 'SNR').map(Number); }) }";
    let Some(seen) = open(dir.path(), question) else {
        return;
    };
    assert_eq!(
        seen.answer["verdicts"],
        json!(["accepted", "accepted", "transducer-glitch"])
    );
    // As text, 120 would come before 20.
    for (order, expected) in [[20.0, 40.0, 120.0], [120.0, 40.0, 20.0]]
        .into_iter()
        .enumerate()
    {
        for (row, expected) in expected.into_iter().enumerate() {
            let snr = seen.answer["snrs"][order][row].as_f64().unwrap();
            assert!((snr / expected - 1.0).abs() < 0.3, "{}", seen.answer);
        }
    }
    for plot in [
        "spectrogram.svg",
        "whitened.svg",
        "time-frequency.svg",
        "sky.svg",
        "waveform.svg",
    ] {
        assert_eq!(seen.count_plots(plot), 3, "{plot}");
    }
    assert!(seen.count_plots("sky-close-up.svg") >= 1);
    seen.assert_says(&[
        "Rejected as a glitch in a transducer",
        "Left out: edge",
        "Determinant",
        "Null energy",
        "tensor",
    ]);
}

#[test]
fn a_verdict_names_the_cuts_of_its_own_run() {
    let dir = searched("--method paper --set paper.max_delta_rad=0.00001");
    let html = fs::read_to_string(dir.path().join("report.html")).unwrap();
    assert!(html.contains("Rejected because its two directions disagree"));
    assert!(html.contains("(less than 0.00001 is needed)"));
}

#[test]
fn a_network_shows_its_background_and_each_detector() {
    let dir = TempDir::new().unwrap();
    let time = sphereburst::SimulationSettings::DEFAULT_START + 12.0;
    fs::write(
        dir.path().join("in.csv"),
        format!("kind,time,frequency,width,snr,ra,dec\ngw,{time},150,0.01,30,1,-1\n"),
    )
    .unwrap();
    run(
        dir.path(),
        "simulate --detector H1,L1 --duration 24 --seed 1 --injections in.csv --out run.h5",
    );
    run(
        dir.path(),
        "search run.h5 --detector H1,L1 --noise model --band 64 256 --slides 2 --backend cpu --out . \
         --window 900000011 900000013 --set limit_trials=0",
    );
    fs::write(dir.path().join("slides.csv"), "statistic\n8\n9.5\n8\n").unwrap();
    run(dir.path(), "report .");
    let Some(seen) = open(dir.path(), "0") else {
        return;
    };
    for plot in [
        "noise-H1.svg",
        "noise-L1.svg",
        "background.svg",
        "channels.svg",
        "inverse-false-alarm-rate.svg",
        "H1-spectrogram.svg",
        "L1-whitened.svg",
    ] {
        assert_eq!(seen.count_plots(plot), 1, "{plot}");
    }
    seen.assert_says(&[
        "Right ascension",
        "network correlation is",
        "pass the vetoes is 3.",
        "rate is < ",
        "2008-07-13 15:59:5",
        "so rare an event with p = ",
        "Its loudest event is at GPS 9000000",
    ]);
}

#[test]
fn names_stay_text() {
    let dir = searched("--no-report");
    let name = format!("{HOSTILE}.h5");
    fs::rename(dir.path().join("run.h5"), dir.path().join(&name)).unwrap();
    let mut search = command(
        dir.path(),
        "search --nside 4 --backend cpu --threshold 500 --out out",
    );
    assert!(
        search
            .arg(format!("./{name}"))
            .output()
            .unwrap()
            .status
            .success()
    );
    let out = dir.path().join("out");
    edit_record(&out, |record| {
        record["detector"]["name"] = format!("</title>{HOSTILE}").into();
        record["warnings"] = json!([format!("about {HOSTILE}")]);
        record["left_out"][0]["reason"] = format!("</svg>\u{1}{HOSTILE}").into();
    });
    run(&out, "report .");
    let Some(seen) = open(&out, "[all('img').length, all('body script').length]") else {
        return;
    };
    assert_eq!(
        seen.answer,
        json!([0, 2]),
        "the page's script and the test's"
    );
    let (warning, reason) = (
        format!("about {HOSTILE}"),
        format!("</svg>\u{fffd}{HOSTILE}"),
    );
    seen.assert_says(&[&name, &warning, &reason, "Nothing in the data"]);
}

#[test]
fn many_events_give_a_small_page_with_the_loudest() {
    let dir = searched("--no-report");
    let (path, count) = (dir.path().join("events.csv"), 20_000);
    let mut reader = csv::Reader::from_path(&path).unwrap();
    let (header, model) = (
        reader.headers().unwrap().clone(),
        reader.records().next().unwrap().unwrap(),
    );
    let mut writer = csv::Writer::from_path(&path).unwrap();
    writer.write_record(&header).unwrap();
    for index in 0..count {
        let cells = header.iter().zip(&model).map(|(name, cell)| match name {
            "time" => format!("{index}.000000"),
            "statistic" => (index * 7919 % count).to_string(),
            _ => cell.to_owned(),
        });
        writer.write_record(cells).unwrap();
    }
    writer.flush().unwrap();
    edit_record(dir.path(), |record| record["events"] = count.into());
    run(dir.path(), "report .");
    assert!(fs::metadata(dir.path().join("report.html")).unwrap().len() < 400_000);
    let Some(seen) = open(dir.path(), "column('events', 'Statistic').map(Number)") else {
        return;
    };
    assert_eq!(
        seen.answer,
        json!((count - 400..count).rev().collect::<Vec<_>>())
    );
    seen.assert_says(&[
        "The other 19600 are in events.csv",
        "6 of the 20000",
        "is missing",
    ]);
}

#[test]
fn damaged_newer_and_unfinished_results_are_refused() {
    let dir = searched("--no-report");
    let dir = dir.path();
    assert!(refusal(dir, "report events").contains("not a folder with a run.json"));
    let events = fs::read_dir(dir.join("events"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = events.collect();
    paths.sort();
    paths.truncate(3);
    paths.extend(["run.json", "events.csv", "noise.csv"].map(|name| dir.join(name)));
    for path in paths {
        let whole = fs::read(&path).unwrap();
        // In a table, this is within the first cell of a row.
        let line_end = whole[..whole.len() / 2]
            .iter()
            .rposition(|&byte| byte == b'\n');
        fs::write(
            &path,
            &whole[..line_end.map_or(whole.len() / 2, |end| end + 3)],
        )
        .unwrap();
        let message = refusal(dir, "report .");
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(
            message.contains(name) && message.contains("cut short"),
            "{message}"
        );
        fs::write(&path, whole).unwrap();
    }
    edit_record(dir, |record| record["events"] = 4.into());
    assert!(refusal(dir, "report .").contains("it has 3 events"));
    edit_record(dir, |record| record["status"] = "running".into());
    assert!(refusal(dir, "report .").contains("has not finished"));
    edit_record(dir, |record| record["format"] = 99.into());
    assert!(refusal(dir, "report .").contains("Update sphereburst"));
    assert!(!dir.join("report.html").exists());
}

#[test]
fn a_campaign_is_drawn_without_its_trials() {
    let dir = TempDir::new().unwrap();
    let config = format!(
        "methods = ['scalar', 'paper']\ntrials = 6\nbackground_s = 100\nfloor_margin = 3\n\
         [[population]]\nname = '''{HOSTILE}'''\nfrequency = 2880\nwidth = 0.01\nsnr = [3, 40]\n\
         [[population]]\nname = 'bumps'\nkind = 'mode-glitch'\nfrequency = 2880\nwidth = 0.01\nsnr = [40]"
    );
    fs::write(dir.path().join("tiny.toml"), config).unwrap();
    run(dir.path(), "campaign tiny.toml --backend cpu --out out");
    let out = dir.path().join("out");
    let first = fs::read(out.join("report.html")).unwrap();
    for list in ["trials.csv", "background.csv"] {
        fs::remove_file(out.join(list)).unwrap();
    }
    run(&out, "report .");
    assert_eq!(fs::read(out.join("report.html")).unwrap(), first);
    let Some(seen) = open(&out, "[all('img').length, column('cost', 'Method')]") else {
        return;
    };
    assert_eq!(
        seen.answer,
        json!([
            0,
            ["scalar", "paper", "shared", "scalar", "paper", "shared"]
        ])
    );
    for plot in ["efficiency", "roc", "direction-error", "coverage"] {
        assert_eq!(
            seen.count_plots(&format!("{plot}-{HOSTILE}.svg")),
            1,
            "{plot}"
        );
    }
    assert_eq!(seen.count_plots("bumps-40.svg"), 1);
    seen.assert_says(&[
        &format!("{HOSTILE} against bumps at SNR 40.0"),
        "Null test",
        "Injected SNR",
    ]);
}
