//! A campaign's figures.

use super::Results;
use super::curves::{Variant, amplitude_axis, amplitude_label, draw};
use crate::Result;
use crate::campaign::tables::{self as file, column};
use crate::report::group::Group;
use crate::report::page::Page;
use crate::report::plot::{Axis, Chart, Series, Style, Svg};

/// The most figures of waves against glitches.
const GLITCH_FIGURES: usize = 12;
/// Fewer events say nothing about a distribution.
const MIN_EVENTS: f64 = 5.0;

/// A file name, a plot if there is anything to plot, and a caption.
pub(super) type Figure = (String, Option<Svg>, String);

pub(super) fn write(results: &Results, page: &mut Page) -> Result<()> {
    let each = |file: &str, filter: Option<[&str; 2]>, figure: fn(Group) -> Result<Figure>| {
        let mut table = results.of_populations(file)?;
        if let Some([column, value]) = filter {
            table = table.only(column, value)?;
        }
        table
            .split(column::POPULATION)?
            .into_iter()
            .map(figure)
            .collect::<Result<Vec<_>>>()
    };
    let (ranked, waves) = (
        Some([column::RANKING, column::STATISTIC]),
        Some([column::KIND, "gw"]),
    );
    let sections = [
        (
            "Efficiency",
            "no injections",
            vec![each(file::EFFICIENCY, None, efficiency)?],
        ),
        (
            "Waves against noise",
            "too little background to measure a false-alarm rate, or no waves",
            vec![
                each(file::ROC, ranked, roc)?,
                each(file::ROC_SENSITIVITY, ranked, sensitivity)?,
                each(file::ROC_DELTA, None, roc_over_delta)?,
            ],
        ),
        (
            "Waves against glitches",
            "no waves and glitches of the same amplitude",
            vec![glitches(results)?],
        ),
        (
            "Directions",
            "too few waves that were found",
            vec![
                each(file::RECONSTRUCTION, waves, direction_errors)?,
                each(file::PAPER_TABLES, waves, both_directions)?,
            ],
        ),
        (
            "Coverage of the sky maps",
            "too few sky maps",
            vec![each(file::COVERAGE, waves, coverage)?],
        ),
    ];
    for (heading, lack, figures) in sections {
        show(page, heading, lack, figures.into_iter().flatten().collect());
    }
    Ok(())
}

/// `lack` says why there may be no figures.
pub(super) fn show(page: &mut Page, heading: &str, lack: &str, figures: Vec<Figure>) {
    page.heading(heading);
    if figures.iter().all(|figure| figure.1.is_none()) {
        page.paragraph(&format!("This campaign has {lack}."));
    }
    for (name, svg, caption) in figures {
        if let Some(svg) = svg {
            page.figure(&name, svg, &caption);
        }
    }
}

fn share_axis(title: &str) -> Axis {
    Axis::linear(title).between(-0.03, 1.03)
}

/// Releases before 0.3.0 did not say for which noise their rates hold.
fn rate_title(population: &Group) -> String {
    let noise = match population.rows[0].text(column::NOISE) {
        Ok("gaussian") => " in Gaussian noise",
        Ok("glitchy") => " with the simulated glitches",
        _ => "",
    };
    format!("False-alarm rate{noise} (Hz)")
}

fn diagonal(label: &str) -> Vec<Series> {
    vec![Series::line(
        label,
        Style::GUIDE.dashed(0),
        vec![[0.0, 0.0], [1.0, 1.0]],
    )]
}

pub(super) fn figure(
    kind: &str,
    population: &Group,
    svg: Option<Svg>,
    caption: &str,
) -> Result<Figure> {
    let name = &population.name;
    Ok((format!("{kind}-{name}"), svg, format!("{name}: {caption}")))
}

/// At most `count` of `items`, evenly spread from the first to the last.
pub(super) fn spread<T>(items: Vec<T>, count: usize) -> Vec<T> {
    let last = items.len().saturating_sub(1);
    let chosen = |index: usize| (0..count).any(|k| k * last / (count - 1) == index);
    (0..)
        .zip(items)
        .filter(|item| chosen(item.0))
        .map(|item| item.1)
        .collect()
}

/// A variant for each of `rungs`, which have one amplitude each.
fn by_amplitude(rungs: Vec<Group>, column: &str) -> Result<Vec<Variant>> {
    let variant = |rung| Ok(Variant::new(amplitude_label(&rung)?, rung, column).banded());
    rungs.into_iter().map(variant).collect()
}

/// The three amplitudes whose efficiencies are furthest from 0 and 1, where methods differ most.
fn telling_amplitudes(population: &Group) -> Result<Vec<Variant>> {
    let mut rungs = Vec::new();
    for rung in population.clone().split(column::AMPLITUDE)? {
        let points = rung.points(column::AMPLITUDE, column::EFFICIENCY)?;
        let doubt: f64 = points.iter().map(|[_, share]| share * (1.0 - share)).sum();
        rungs.push((doubt, points[0][0], rung));
    }
    rungs.sort_by(|a, b| b.0.total_cmp(&a.0));
    rungs.truncate(3);
    rungs.sort_by(|a, b| b.1.total_cmp(&a.1));
    by_amplitude(
        rungs.into_iter().map(|rung| rung.2).collect(),
        column::EFFICIENCY,
    )
}

/// The rows of `table` that count enough events in `column`.
fn with_enough(table: &Group, column: &str) -> Result<Group> {
    table.filtered(|row| Ok(row.number(column)? >= MIN_EVENTS))
}

fn efficiency(population: Group) -> Result<Figure> {
    let (accepted, triggered) = (
        population.only(column::STAGE, column::ACCEPTED)?,
        population.only(column::STAGE, column::TRIGGERED)?,
    );
    let mut variants = vec![Variant::new("Accepted", accepted, column::EFFICIENCY).banded()];
    // Only dashes tell the two stages apart, and a single amplitude gives no line.
    if triggered.clone().split(column::AMPLITUDE)?.len() > 1 {
        variants.push(Variant::new(
            "Before the vetoes",
            triggered,
            column::EFFICIENCY,
        ));
    }
    let axes = [
        amplitude_axis("Injected", &population)?,
        share_axis("Efficiency"),
    ];
    let svg = draw(column::AMPLITUDE, axes, &variants, Vec::new())?;
    let caption = "the share of injections that each method finds at its own threshold, \
                   with 95% intervals.";
    figure("efficiency", &population, svg, caption)
}

fn roc(population: Group) -> Result<Figure> {
    let variants = telling_amplitudes(&population.only(column::KIND, "gw")?)?;
    let svg = draw(
        column::FALSE_ALARM_RATE,
        [Axis::log(rate_title(&population)), share_axis("Efficiency")],
        &variants,
        Vec::new(),
    )?;
    let caption = "efficiency against the false-alarm rate as the threshold moves, with the vetoes on. \
                   Bands are standard errors. At most three amplitudes are shown.";
    figure("roc", &population, svg, caption)
}

fn roc_over_delta(population: Group) -> Result<Figure> {
    let variants = telling_amplitudes(&population)?;
    let svg = draw(
        column::FALSE_ALARM_RATE,
        [
            Axis::linear(rate_title(&population)),
            share_axis("Efficiency"),
        ],
        &variants,
        Vec::new(),
    )?;
    let caption = "efficiency against the false-alarm rate as the cut on δ, the angle between the two \
                   directions, moves. Bands are 95% intervals of the efficiency.";
    figure("roc-delta", &population, svg, caption)
}

fn sensitivity(population: Group) -> Result<Figure> {
    let variants = [
        ("50% found", column::AMPLITUDE_50),
        ("90% found", column::AMPLITUDE_90),
    ]
    .map(|(label, column)| Variant::new(label, population.clone(), column).banded());
    let axes = [
        Axis::log(rate_title(&population)),
        amplitude_axis("Needed", &population)?,
    ];
    let svg = draw(column::FALSE_ALARM_RATE, axes, &variants, Vec::new())?;
    let caption = "the amplitude that each method needs at a given false-alarm rate, with its standard \
                   error. Lower is better.";
    figure("sensitivity", &population, svg, caption)
}

fn glitches(results: &Results) -> Result<Vec<Figure>> {
    let tests = [
        ("Null test", column::NULL_P),
        ("δ", column::DELTA),
        ("Witness", column::WITNESS_P),
        ("Correlation", column::CORRELATION),
    ];
    let mut rungs = Vec::new();
    for waves in results
        .read(file::ROC_GLITCH, &[column::WAVES, column::GLITCHES])?
        .split(column::WAVES)?
    {
        for glitches in waves.split(column::GLITCHES)? {
            rungs.extend(spread(glitches.split(column::AMPLITUDE)?, 4));
        }
    }
    let omitted = rungs.len() > GLITCH_FIGURES;
    let figure = |rung: &Group| {
        let mut series = diagonal("Chance");
        for (index, (label, test)) in tests.into_iter().enumerate() {
            // The methods' curves nearly coincide. δ is the paper's test, so it is shown with that method.
            let methods = rung.only(column::TEST, test)?.split(column::METHOD)?;
            let own = methods
                .iter()
                .find(|method| test == column::DELTA && method.name == "paper");
            if let Some(method) = own.or(methods.first()) {
                let points = method.points(column::GLITCH_EFFICIENCY, column::WAVE_EFFICIENCY)?;
                series.push(Series::line(
                    format!("{label} ({})", method.name),
                    Style::nth(index).thick(1.8),
                    points,
                ));
            }
        }
        let (x, y) = (
            share_axis("Share of glitches kept"),
            share_axis("Share of waves kept"),
        );
        let svg = Some(Chart::new(x, y, series).draw());
        let (waves, glitches) = (
            rung.rows[0].text(column::WAVES)?,
            rung.rows[0].text(column::GLITCHES)?,
        );
        let mut caption = format!(
            "{waves} against {glitches} at {}, as the cut of one test moves. Up and left is better.",
            amplitude_label(rung)?
        );
        if omitted {
            caption += " Further pairs are in roc-glitch.csv.";
        }
        Ok((
            format!("roc-{waves}-{glitches}-{}", rung.name),
            svg,
            caption,
        ))
    };
    rungs.iter().take(GLITCH_FIGURES).map(figure).collect()
}

/// Angles to the injected direction against the amplitude, for these labels and columns.
fn angles(population: &Group, counted: &str, columns: [(&str, &str); 2]) -> Result<Option<Svg>> {
    let table = with_enough(population, counted)?;
    let variants = columns.map(|(label, column)| Variant::new(label, table.clone(), column));
    let axes = [
        amplitude_axis("Injected", population)?,
        Axis::log("Direction error (rad)"),
    ];
    draw(column::AMPLITUDE, axes, &variants, Vec::new())
}

fn direction_errors(population: Group) -> Result<Figure> {
    let columns = [
        ("Median", column::DIRECTION_ERROR_MEDIAN),
        ("90th percentile", column::DIRECTION_ERROR_90),
    ];
    let caption = format!(
        "the angle between the injected and the best direction, where at least {MIN_EVENTS} waves \
         reach the threshold."
    );
    figure(
        "direction-error",
        &population,
        angles(&population, column::TRIGGERED, columns)?,
        &caption,
    )
}

fn both_directions(population: Group) -> Result<Figure> {
    let columns = [
        (
            "Likelihood",
            &*format!("{}{}", column::DIRECTION_ERROR, column::MEAN),
        ),
        (
            "Determinant",
            &*format!("{}{}", column::DETERMINANT_ERROR, column::MEAN),
        ),
    ];
    let caption = format!(
        "the mean error of both direction estimates, where at least {MIN_EVENTS} waves have both."
    );
    figure(
        "both-directions",
        &population,
        angles(&population, column::WITH_DETERMINANT, columns)?,
        &caption,
    )
}

fn coverage(population: Group) -> Result<Figure> {
    // Every method makes its maps in the same way, so one stands for all.
    let first = population.only(column::METHOD, population.rows[0].text(column::METHOD)?)?;
    // At lower amplitudes, the waves that are found are those that noise has helped.
    let mut rungs = Vec::new();
    for rung in with_enough(&first, column::MAPS)?.split(column::AMPLITUDE)? {
        rungs.push((rung.rows[0].number(column::AMPLITUDE)?, rung));
    }
    rungs.sort_by(|a, b| b.0.total_cmp(&a.0));
    let variants = by_amplitude(
        rungs.into_iter().take(2).map(|rung| rung.1).collect(),
        column::COVERAGE,
    )?;
    let axes = [
        share_axis("Credible level"),
        share_axis("Share of regions that hold the source"),
    ];
    let svg = draw(column::CREDIBLE_LEVEL, axes, &variants, diagonal("Ideal"))?;
    let caption = "how often a credible region holds the injected direction, at the highest amplitudes. \
                   Bands are 95% intervals. Below the diagonal, the regions are too small.";
    figure("coverage", &population, svg, caption)
}
