//! What changes along a campaign's scan.

use super::Results;
use super::curves::{Variant, amplitude_axis, amplitude_label, draw};
use super::figures::{Figure, figure, show, spread};
use crate::Result;
use crate::campaign::record::Section;
use crate::campaign::tables::{self as file, column};
use crate::report::group::Group;
use crate::report::page::Page;
use crate::report::plot::Axis;

/// Values that span this factor get a logarithmic axis.
const WIDE: f64 = 8.0;

/// The column along which the points are drawn, and its axis: the first key if its values are numbers.
fn abscissa(sections: &[Section]) -> (&str, Axis) {
    let numbers = sections
        .iter()
        .map(|section| section.scan.first()?.1.parse().ok());
    let Some(values) = numbers.collect::<Option<Vec<f64>>>() else {
        return (column::SCAN_POINT, Axis::linear("Point of the scan"));
    };
    let [least, most] =
        [f64::min, f64::max].map(|pick| values.iter().copied().fold(values[0], pick));
    let key = &sections[0].scan[0].0;
    (
        key,
        if least > 0.0 && most >= WIDE * least {
            Axis::log(key)
        } else {
            Axis::linear(key)
        },
    )
}

pub(super) fn write(results: &Results, page: &mut Page) -> Result<()> {
    let along = |kind: &str, population: &Group, y: Axis, variants: &[Variant], caption: &str| {
        let (name, x) = abscissa(results.sections);
        figure(
            &format!("scan-{kind}"),
            population,
            draw(name, [x, y], variants, Vec::new())?,
            caption,
        )
    };
    let split = |table: Group| table.split(column::POPULATION);
    let mut figures: Vec<Figure> = Vec::new();
    for own in split(
        results
            .of_populations(file::SENSITIVITY)?
            .only(column::STAGE, column::ACCEPTED)?,
    )? {
        let variants = [
            ("50% found", column::AMPLITUDE_50),
            ("90% found", column::AMPLITUDE_90),
        ]
        .map(|(label, name)| Variant::new(label, own.clone(), name).banded());
        let caption = "the amplitude that each method needs at its own threshold. Lower is better.";
        figures.push(along(
            "sensitivity",
            &own,
            amplitude_axis("Needed", &own)?,
            &variants,
            caption,
        )?);
    }
    for own in split(results.of_populations(file::REACH)?)? {
        let variants = [Variant::new("Range", own.clone(), column::RANGE).banded()];
        let caption = "the radius of a ball that holds as many sources as are found.";
        figures.push(along(
            "range",
            &own,
            Axis::log("Range (Mpc)"),
            &variants,
            caption,
        )?);
    }
    for own in split(
        results
            .of_populations(file::RECONSTRUCTION)?
            .only(column::KIND, "gw")?,
    )? {
        let variant = |rung: Group| {
            Ok(Variant::new(
                amplitude_label(&rung)?,
                rung,
                column::DIRECTION_ERROR_MEDIAN,
            ))
        };
        let rungs = spread(own.clone().split(column::AMPLITUDE)?, 3).into_iter();
        let variants = rungs.map(variant).collect::<Result<Vec<_>>>()?;
        let caption = "the median angle between the injected and the best direction.";
        figures.push(along(
            "direction-error",
            &own,
            Axis::log("Direction error (rad)"),
            &variants,
            caption,
        )?);
    }
    show(page, "The scan", "too few waves that were found", figures);
    Ok(())
}
