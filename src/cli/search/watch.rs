//! `sphereburst search --watch`: the same search again, whenever the recording has gained a file.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::{Args, Inputs, event_line, print_overview};
use crate::cli::terminal::Terminal;
use crate::io::recording::Arrivals;
use crate::search::Tuning;
use crate::search::stored::{Folder, Memory, Output};
use crate::store::{Store, Task};
use crate::threads::lock;
use crate::{Detector, Error, Monitor, Result, SearchSettings};

/// The least time between two looks at the files.
const PAUSE: Duration = Duration::from_millis(250);
/// After Ctrl-C the search is finished, unless more parts than this are lacking.
const MOST_PARTS_TO_FINISH: usize = 4;

struct Watch<'a> {
    args: &'a Args,
    given: &'a SearchSettings,
    terminal: &'a Terminal,
    arrivals: Arrivals,
    memory: Memory,
    /// Keeps the folder locked while files are awaited.
    store: Option<Store>,
    /// The folder has been claimed, so `--overwrite` has had its effect.
    has_begun: bool,
    /// The events that have been printed, each with whether it was preliminary.
    printed: HashSet<(String, bool)>,
    /// What has been said of files that are passed over.
    faults: HashSet<String>,
}

/// A [`Monitor`] that says nothing twice, and stops at Ctrl-C.
struct Listener<'a> {
    terminal: &'a Terminal,
    said: Mutex<HashSet<String>>,
    stop: Arc<AtomicBool>,
}

pub(super) fn watch(args: &Args, given: &SearchSettings, terminal: &Terminal) -> Result<()> {
    check(args, given)?;
    let mut listener = Listener {
        terminal,
        said: Mutex::default(),
        stop: Arc::default(),
    };
    for signal in [SIGINT, SIGTERM] {
        // A second signal ends the process at once.
        signal_hook::flag::register_conditional_default(signal, listener.stop.clone())
            .and_then(|_| signal_hook::flag::register(signal, listener.stop.clone()))
            .map_err(|error| {
                Error::invalid(format!("cannot catch Ctrl-C: {error}"), "Leave out --watch")
            })?;
    }
    terminal.note("Watching for files. Press Ctrl-C to finish.");
    let mut watch = Watch {
        args,
        given,
        terminal,
        arrivals: Arrivals::default(),
        memory: Memory::default(),
        store: None,
        has_begun: false,
        printed: HashSet::new(),
        faults: HashSet::new(),
    };
    match watch.follow(&listener) {
        Err(Error::Interrupted) => listener.stop = Arc::default(),
        other => return other,
    }
    terminal.note(
        "Finishing with the files that are there. Press Ctrl-C again to leave that for later.",
    );
    watch.look(&listener)?;
    if watch.arrivals.is_settling() {
        sleep(Arrivals::SETTLING);
        watch.look(&listener)?;
    }
    watch.search(true, &listener)
}

/// Refuses at once what no more data could mend.
fn check(args: &Args, given: &SearchSettings) -> Result<()> {
    if given.background_years > 0.0 || given.window.is_some() {
        return Err(Error::invalid(
            "deep slides and a window take the whole run, and would be done again for each new file",
            "Leave out --watch, or watch with the --background of an earlier search",
        ));
    }
    for source in &args.files {
        source
            .path
            .metadata()
            .map_err(Error::io("read", &source.path))?;
    }
    args.reference(&Task::Whole, given.method)?;
    args.detector.as_deref().map_or(Ok(()), |spec| {
        Tuning::new(given, &Detector::load(spec)?).map(drop)
    })
}

impl Watch<'_> {
    /// Returns only with an error, such as [`Error::Interrupted`].
    fn follow(&mut self, listener: &Listener) -> Result<()> {
        loop {
            let started = Instant::now();
            if self.look(listener)? {
                self.search(false, listener)?;
            } else {
                // Looking at very many files should not take a whole core.
                sleep(PAUSE.max(started.elapsed().min(Arrivals::SETTLING)));
            }
        }
    }

    /// Returns whether there is a new file.
    fn look(&mut self, listener: &Listener) -> Result<bool> {
        let gained = self
            .arrivals
            .look(&self.args.files, &self.args.read.options(), listener)?;
        let faults: HashSet<String> = self.arrivals.faults().map(Error::to_string).collect();
        for fault in faults.difference(&self.faults) {
            self.terminal
                .warn(&format!("a file is passed over until it changes: {fault}"));
        }
        self.faults = faults;
        Ok(gained)
    }

    /// Brings the results up to date, without any file that stands in the way.
    fn search(&mut self, is_last: bool, listener: &Listener) -> Result<()> {
        while !self.arrivals.is_empty() {
            let selected = self.args.lists.open_with(
                |options| self.arrivals.recording(options, listener),
                self.args.read.options(),
                listener,
            );
            let inputs =
                selected.and_then(|selected| self.args.inputs(selected, self.given.clone()));
            // A lone interferometer refuses some settings only until the next one's files come.
            if let Some(inputs) = inputs
                .as_ref()
                .ok()
                .filter(|own| own.detector.channels() > 1)
            {
                Tuning::new(self.given, &inputs.detector)?;
            }
            match inputs.and_then(|inputs| self.pass(&inputs, is_last, listener)) {
                Ok(()) => return Ok(()),
                // Such as a channel that no file has brought yet.
                Err(error @ Error::Invalid { .. }) if !is_last => {
                    listener.warn(&format!("waiting for more files, as {error}"));
                    return Ok(());
                }
                Err(error) => self.arrivals.pass_over(error)?,
            }
            self.look(listener)?;
        }
        if is_last {
            self.terminal.warn("no file could be searched");
        }
        Ok(())
    }

    fn pass(&mut self, inputs: &Inputs, is_last: bool, listener: &Listener) -> Result<()> {
        let (args, task) = (self.args, Task::Whole);
        let reference = args.reference(&task, inputs.given.method)?;
        let mut run = args.start(inputs, &task, reference.as_ref(), listener)?;
        if !is_last {
            run.expect_more_data();
        }
        let output = Output {
            overwrite: args.overwrite && !self.has_begun,
            watched: Some(self.arrivals.paths()),
            ..args.output(inputs, task)
        };
        self.store = None;
        let Some(mut folder) = Folder::open(&run, &output, &mut self.memory, listener)? else {
            let cause = "the search of another version cannot go on";
            return Err(Error::input(
                &args.out,
                cause,
                "Choose another --out, or add --overwrite",
            ));
        };
        self.has_begun = true;
        if is_last && folder.backlog() > MOST_PARTS_TO_FINISH {
            let backlog = folder.backlog();
            self.terminal.warn(&format!(
                "{backlog} parts are still to be searched; the same command goes on with them"
            ));
            return Ok(());
        }
        let background = args.background(reference, &run, &inputs.given, listener)?;
        // The last state's warnings are said in full.
        let monitor: &dyn Monitor = if is_last { self.terminal } else { listener };
        let results = folder.finish(background, monitor)?;
        self.store = Some(folder.store);
        if is_last {
            print_overview(&results, &args.out, self.terminal);
        }
        for event in results
            .events
            .iter()
            .filter(|_| !is_last && !self.terminal.is_quiet())
        {
            let is_preliminary = event.is_preliminary();
            if event.is_accepted() && self.printed.insert((event.id.clone(), is_preliminary)) {
                let mark = if is_preliminary { ", preliminary" } else { "" };
                self.terminal
                    .print(format_args!("{:<13} {}{mark}", event.id, event_line(event)));
            }
        }
        args.hand_over(monitor)
    }
}

impl Listener<'_> {
    /// A message whose numbers alone have changed is not.
    fn is_new(&self, message: &str) -> bool {
        lock(&self.said).insert(message.replace(|c: char| c.is_ascii_digit(), ""))
    }
}

impl Monitor for Listener<'_> {
    fn progress(&self, task: &str, done: u64, total: u64) {
        self.terminal.progress(task, done, total);
    }

    fn note(&self, message: &str) {
        if self.is_new(message) {
            self.terminal.note(message);
        }
    }

    fn warn(&self, message: &str) {
        if self.is_new(message) {
            self.terminal.warn(message);
        }
    }

    fn interrupted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
