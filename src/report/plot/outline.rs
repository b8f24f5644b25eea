//! The geometry of lines: contours, and thinning.

use std::collections::BTreeMap;

use super::{GAP, Grid, Point};

/// On the canvas, a line may move this far when it is thinned.
const TOLERANCE: f64 = 0.1;

/// `points` without those that make no visible difference, by Douglas and Peucker's method.
pub(super) fn simplified(points: &[Point]) -> Vec<Point> {
    let mut kept: Vec<Point> = points.first().copied().into_iter().collect();
    let mut pieces = vec![points];
    while let Some(piece) = pieces.pop() {
        let [first, inner @ .., last] = piece else {
            continue;
        };
        let distances = inner
            .iter()
            .map(|&point| squared_distance(point, *first, *last));
        match distances.zip(1..).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((distance, index)) if distance > TOLERANCE * TOLERANCE => {
                pieces.extend([&piece[index..], &piece[..=index]]);
            }
            _ => kept.push(*last),
        }
    }
    kept
}

/// From `point` to the segment between `a` and `b`.
fn squared_distance(point: Point, a: Point, b: Point) -> f64 {
    let (x, y, dx, dy) = (point[0] - a[0], point[1] - a[1], b[0] - a[0], b[1] - a[1]);
    let along = (x * dx + y * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE);
    let along = along.clamp(0.0, 1.0);
    (x - along * dx).powi(2) + (y - along * dy).powi(2)
}

/// The closed lines around the values of at least `level`, which is positive, by marching squares.
/// Points are fractions of the grid's width and height.
pub(super) fn contours(grid: &Grid, level: f64) -> Vec<Point> {
    type Node = [usize; 2];
    // A border of zeros closes every line.
    let value = |[x, y]: Node| match (1..=grid.width).contains(&x) && (1..=grid.height).contains(&y)
    {
        true => grid.values[(y - 1) * grid.width + x - 1],
        false => 0.0,
    };
    // From each crossed edge, as its inner and outer node, to the next along the line.
    let mut next = BTreeMap::new();
    for (x, y) in (0..=grid.height).flat_map(|y| (0..=grid.width).map(move |x| (x, y))) {
        let corners = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1]];
        let inside = corners.map(|corner| value(corner) >= level);
        for exit in (0..4).filter(|&k| inside[k] && !inside[(k + 1) % 4]) {
            if let Some(entry) = (exit + 2..).take(3).find(|k| inside[k % 4]) {
                next.insert(
                    (corners[exit], corners[(exit + 1) % 4]),
                    (corners[entry % 4], corners[(entry - 1) % 4]),
                );
            }
        }
    }
    let crossing = |(inner, outer): (Node, Node)| {
        let share = (value(inner) - level) / (value(inner) - value(outer));
        let place = |k: usize| inner[k] as f64 + share * (outer[k] as f64 - inner[k] as f64) - 0.5;
        [place(0) / grid.width as f64, place(1) / grid.height as f64]
    };
    let mut points = Vec::new();
    while let Some((first, second)) = next.pop_first() {
        let rest = std::iter::successors(Some(second), |edge| next.remove(edge));
        points.extend(std::iter::once(first).chain(rest).map(crossing));
        points.push(GAP);
    }
    points
}

/// Closed `lines` with each point averaged over up to `reach` neighbours on either side. A small
/// loop gets fewer, so that it keeps its size.
pub(super) fn smoothed(lines: &[Point], reach: usize) -> Vec<Point> {
    let mut points = Vec::new();
    for line in lines.split(|point| point[0].is_nan()) {
        let [_, ring @ ..] = line else { continue };
        let reach = reach.min(ring.len() / 32);
        points.extend((0..=ring.len()).map(|first| {
            let window = || (first..=first + 2 * reach).map(|index| ring[index % ring.len()]);
            [0, 1].map(|k| window().map(|point| point[k]).sum::<f64>() / (2 * reach + 1) as f64)
        }));
        points.push(GAP);
    }
    points
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_contours_of_two_cones_are_two_closed_circles() {
        let radius = |[x, y]: Point| ((x - 0.5).abs() - 0.25).hypot(y - 0.5);
        let grid = Grid::sample(80, 60, |point| 1.0 - radius(point));
        let points = smoothed(&contours(&grid, 0.8), 1);
        let lines: Vec<_> = points.split_inclusive(|point| point[0].is_nan()).collect();
        assert_eq!(lines.len(), 2);
        for line in lines {
            let line = &line[..line.len() - 1];
            assert_eq!(line.first(), line.last());
            assert!(line.iter().all(|&point| (radius(point) - 0.2).abs() < 1e-3));
        }
    }

    #[test]
    fn thinning_keeps_a_spike_of_one_point() {
        let mut points: Vec<Point> = (0..1000).map(|x| [f64::from(x), 0.0]).collect();
        points[500][1] = 9.0;
        let expected = [0, 499, 500, 501, 999].map(|index| points[index]);
        assert_eq!(simplified(&points), expected);
    }
}
