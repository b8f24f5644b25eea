use std::fs;
use std::path::Path;

use serde_json::json;

use super::*;
use crate::Silent;

fn open(dir: &Path, task: Task) -> Box<Store> {
    let claim = Claim {
        kind: "test",
        ranking: 1,
        parts: Parts::Count(2),
        tables: &[],
        preview: None,
        setup: json!({}),
        identity: json!(0),
        compare: &|_, _| Ok(()),
        overwrite: false,
        task,
    };
    match claim.open(dir, &Silent).unwrap() {
        Opened::Claimed(store) => store,
        Opened::Finished(_) => panic!("the folder is from this release"),
    }
}

/// Two chunks can both find an event at their boundary, even at the same microsecond.
#[test]
fn repeated_files_are_not_shown_and_their_parts_stay_whole() {
    for order in [[0, 1], [1, 0]] {
        let dir = tempfile::tempdir().unwrap();
        let store = open(dir.path(), Task::Whole);
        for unit in order {
            let names = ["events/same".to_owned(), format!("events/{unit}")];
            for name in &names {
                crate::io::atomic::write(&store.draft(unit, name), unit.to_string()).unwrap();
            }
            store.put(unit, &(), &names).unwrap();
        }
        drop(store);
        for _ in 0..2 {
            let store = open(dir.path(), Task::Merge);
            assert!(store.lacking::<()>(&Silent).unwrap().is_empty());
            (0..2).for_each(|unit| store.get::<()>(unit).unwrap());
            (store.publish(&[], |name| name != "events/0", &json!({}))).unwrap();
            let shown = parts::names_in(dir.path(), "events", |_| true);
            assert_eq!(shown, ["events/1", "events/same"]);
            assert_eq!(fs::read(dir.path().join("events/same")).unwrap(), b"0");
        }
    }
}
