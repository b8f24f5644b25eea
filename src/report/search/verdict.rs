//! Why an event was accepted or rejected, in words.

use super::Search;
use super::catalogue::Candidate;
use crate::report::text::number;
use crate::search::table::column;
use crate::store::table::Row;
use crate::{FollowUp, Method, Rejection, Result};

const UNCONFIRMED: &str = "Unconfirmed: only one interferometer saw it, and any others were too deaf \
    to confirm a wave. One alone cannot tell a wave from a glitch, and knows no direction.";

/// One cut: what an event that fails it is called, and how this event fares.
type Cut = (Rejection, String);

/// The reason for `event`'s verdict, with its numbers and the cuts.
pub(super) fn explain(search: &Search, event: &Candidate) -> Result<String> {
    if event.rejection == Some(Rejection::Unconfirmed) {
        return Ok(UNCONFIRMED.into());
    }
    let mut cuts = vec![(
        Rejection::Weak,
        format!(
            "its ranking statistic is {}",
            at_least(event.statistic, search.setup.settings.threshold)
        ),
    )];
    cuts.extend(match search.setup.settings.method {
        _ if search.setup.settings.follow_up == FollowUp::None => {
            vec![(Rejection::Weak, "without a fit, no veto was applied".into())]
        }
        _ if search.setup.detector.network => network_cuts(search, &event.row)?,
        Method::Paper => paper_cuts(search, &event.row)?,
        _ if search.setup.detector.is_triangle() => {
            Vec::from_iter(null_stream_cut(search, &event.row)?)
        }
        _ => sphere_cuts(search, &event.row)?,
    });
    let deciding = cuts
        .into_iter()
        .filter(|cut| event.rejection.is_none_or(|reason| reason == cut.0));
    let clauses: Vec<String> = deciding.map(|cut| cut.1).collect();
    let verdict = match event.rejection {
        None => "Accepted",
        Some(Rejection::Unconfirmed) => UNCONFIRMED,
        Some(Rejection::Weak) => "Rejected as too weak",
        Some(Rejection::TransducerGlitch) => "Rejected as a glitch in a transducer",
        Some(Rejection::ModeGlitch) => "Rejected as a glitch in the sphere's modes",
        Some(Rejection::Incoherent) => "Rejected as incoherent between the detectors",
        Some(Rejection::NoDeterminantDirection) => "Rejected as not transverse",
        Some(Rejection::DirectionsDisagree) => "Rejected because its two directions disagree",
    };
    Ok(format!("{verdict}: {}.", clauses.join("; ")))
}

fn at_least(value: f64, cut: f64) -> String {
    format!("{} (at least {cut} is needed)", number(value))
}

fn sphere_cuts(search: &Search, row: &Row) -> Result<Vec<Cut>> {
    let mut cuts = vec![(
        Rejection::ModeGlitch,
        format!(
            "the chance that a wave looks as much like a mode glitch, with a null energy of {} for {} \
             degrees of freedom, is {}",
            number(row.number(column::NULL_ENERGY)?),
            row.text(column::NULL_DOF)?,
            at_least(
                row.number(column::NULL_P)?,
                search.setup.settings.min_null_p
            )
        ),
    )];
    let witness_p = row.number(column::WITNESS_P)?;
    if !witness_p.is_nan() {
        cuts.push((
            Rejection::TransducerGlitch,
            format!(
                "the chance that a wave looks as much like a transducer glitch, with an energy of {} \
                 in the sixth channel, is {}",
                number(row.number(column::WITNESS_ENERGY)?),
                at_least(witness_p, search.setup.settings.min_witness_p)
            ),
        ));
    }
    Ok(cuts)
}

fn paper_cuts(search: &Search, row: &Row) -> Result<Vec<Cut>> {
    let cuts = &search.setup.settings.paper;
    let (r, delta) = (
        number(row.number(column::R)?),
        number(row.number(column::DELTA)?),
    );
    Ok(vec![
        (
            Rejection::NoDeterminantDirection,
            format!(
                "the smallest r among its pixels is {r} (at most {} is allowed)",
                cuts.max_r
            ),
        ),
        (
            Rejection::DirectionsDisagree,
            format!(
                "the likelihood and determinant directions are {delta} rad apart (less than {} is needed)",
                cuts.max_delta_rad
            ),
        ),
    ])
}

fn network_cuts(search: &Search, row: &Row) -> Result<Vec<Cut>> {
    let mut energies = Vec::new();
    for name in row.names().filter(|name| name.starts_with(column::SNR_OF)) {
        // A member that was off has no SNR.
        energies.push(row.number(name)?.powi(2).max(0.0));
    }
    energies.sort_by(f64::total_cmp);
    // Release 0.1.0 had no column for it.
    let stored = Some(row.optional(column::SUBNETWORK_SNR)?).filter(|snr| !snr.is_nan());
    let others_snr = stored.unwrap_or(energies.iter().rev().skip(1).sum::<f64>().sqrt());
    let clause = format!(
        "its network correlation is {}, and its SNR without the loudest detector is {}",
        at_least(
            row.number(column::CORRELATION)?,
            search.setup.settings.min_correlation
        ),
        at_least(others_snr, search.setup.settings.min_subnetwork_snr),
    );
    let cuts = [(Rejection::Incoherent, clause)].into_iter();
    Ok(cuts.chain(null_stream_cut(search, row)?).collect())
}

/// A triangle's, alone or in a network.
fn null_stream_cut(search: &Search, row: &Row) -> Result<Option<Cut>> {
    let chance = Some(row.optional(column::WITNESS_P)?).filter(|p| !p.is_nan());
    Ok(chance.map(|p| {
        let p = at_least(p, search.setup.settings.min_witness_p);
        (
            Rejection::Incoherent,
            format!("the chance that a wave leaves as much in the null stream is {p}"),
        )
    }))
}
