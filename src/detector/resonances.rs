//! The poles and residues of the coupled system, and the ways into it, for simulations.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector, Schur};
use num_complex::Complex64 as C64;

use super::Sphere;
use crate::{Error, Result};

/// Poles closer than this, relative to the largest, are one degenerate pole.
const DEGENERATE: f64 = 1e-12;

/// One term `currents · drivesᵀ / (iω − pole)` of [`Sphere::source_gains`]. Its complex conjugate
/// is another.
#[derive(Clone, Debug)]
pub(crate) struct Resonance {
    /// In rad/s, with a negative real part and a positive imaginary part.
    pub(crate) pole: C64,
    /// An entry for each transducer.
    pub(crate) currents: DVector<C64>,
    /// An entry for each source.
    pub(crate) drives: DVector<C64>,
}

/// `ÿ + damping ẏ + stiffness y = forces · sources`, for the modes, the transducers' absolute
/// displacements and the charges, each times the root of its mass or inductance.
struct Oscillators {
    stiffness: DMatrix<f64>,
    damping: DMatrix<f64>,
    forces: DMatrix<f64>,
    /// The currents, from ẏ.
    readout: DMatrix<f64>,
}

impl Sphere {
    /// The number of independent noise sources.
    pub(crate) fn sources(&self) -> usize {
        self.modes.len() + 4 * self.transducers()
    }

    /// The currents (rows) from each noise source (columns), when all are white with density 1.
    pub(crate) fn source_gains(&self, f_hz: f64) -> DMatrix<C64> {
        self.noise_gains(&self.gains(f_hz))
    }

    /// The value of source `mode` that acts like unit strain in that quadrupole mode.
    pub(crate) fn strain_as_source(&self, mode: usize, f_hz: f64) -> f64 {
        let acceleration = 0.5 * self.spec.radius_m * (TAU * f_hz).powi(2) * self.modes[mode].chi;
        acceleration / self.mode_noise(&self.modes[mode])
    }

    /// The source that shakes a transducer, and its value for an acceleration of 1 m/s².
    pub(crate) fn kick_as_source(&self, transducer: usize) -> (usize, f64) {
        let noise = self.chain_noise(&self.readouts[transducer]);
        (self.modes.len() + transducer, noise.acceleration.recip())
    }

    /// Every resonance, by rising frequency.
    pub(crate) fn resonances(&self) -> Result<Vec<Resonance>> {
        let oscillators = self.oscillators();
        let size = oscillators.stiffness.nrows();
        let (poles, shapes, inverse) = oscillators.diagonalise().ok_or_else(|| {
            Error::invalid(
                format!("the resonances of {} cannot be found", self.spec.name),
                "Check the detector file for values that are off by orders of magnitude",
            )
        })?;
        let currents = oscillators.readout.map(C64::from) * shapes.rows(size, size);
        let drives = inverse.columns(size, size) * oscillators.forces.map(C64::from);
        let first_flux = self.modes.len() + 2 * self.transducers();
        let mut resonances = Vec::new();
        for (index, &pole) in poles.iter().enumerate() {
            // An overdamped pole is its own conjugate, so each of the two terms takes half.
            let overdamped = pole.im.abs() < 1e-6 * pole.norm();
            if overdamped || pole.im > 0.0 {
                let mut drives = drives.row(index).transpose();
                // A flux acts through its rate of change.
                let mut fluxes = drives.rows_mut(first_flux, self.transducers());
                fluxes *= pole;
                let currents = currents
                    .column(index)
                    .scale(if overdamped { 0.5 } else { 1.0 });
                resonances.push(Resonance {
                    pole,
                    currents,
                    drives,
                });
            }
        }
        resonances.sort_by(|a, b| a.pole.im.total_cmp(&b.pole.im));
        Ok(resonances)
    }

    fn oscillators(&self) -> Oscillators {
        let (modes, count) = (self.modes.len(), self.transducers());
        let size = modes + 2 * count;
        let root_mass = self.spec.mass_kg.sqrt();
        let mut system = Oscillators {
            stiffness: DMatrix::zeros(size, size),
            damping: DMatrix::zeros(size, size),
            forces: DMatrix::zeros(size, self.sources()),
            readout: DMatrix::zeros(count, size),
        };
        for (n, mode) in self.modes.iter().enumerate() {
            system.stiffness[(n, n)] = mode.omega.powi(2);
            system.damping[(n, n)] = mode.omega / mode.quality_factor;
            system.forces[(n, n)] = root_mass * self.mode_noise(mode);
        }
        for (k, t) in self.readouts.iter().enumerate() {
            // The transducer's stretch and its charge, as linear forms in y.
            let on_sphere = self.shapes.row(k).transpose() / -root_mass;
            let mut stretch = on_sphere.resize_vertically(size, 0.0);
            stretch[modes + k] = t.mass_kg.sqrt().recip();
            let mut charge = DVector::zeros(size);
            charge[modes + count + k] = t.screened_inductance_h().sqrt().recip();

            let (omega, field) = (TAU * t.frequency_hz, t.electric_field_v_per_m);
            let (stiffness, damping) = (&mut system.stiffness, &mut system.damping);
            stiffness.ger(t.mass_kg * omega * omega, &stretch, &stretch, 1.0);
            stiffness.ger(field, &stretch, &charge, 1.0);
            stiffness.ger(field, &charge, &stretch, 1.0);
            stiffness.ger(t.capacitance_f.recip(), &charge, &charge, 1.0);
            damping.ger(
                t.mass_kg * omega / t.quality_factor,
                &stretch,
                &stretch,
                1.0,
            );
            damping.ger(t.resistance_ohm, &charge, &charge, 1.0);

            let noise = self.chain_noise(t);
            let forces = [
                stretch * (t.mass_kg * noise.acceleration),
                &charge * noise.voltage,
                &charge * (t.current_gain() * noise.flux),
            ];
            for (block, force) in forces.iter().enumerate() {
                system.forces.set_column(modes + block * count + k, force);
            }
            system
                .readout
                .set_row(k, &(charge.transpose() * (t.current_gain() * t.gain())));
        }
        system
    }
}

impl Oscillators {
    /// The eigenvalues, eigenvectors and their inverse for the state (Lᵀy, ẏ), with LLᵀ the
    /// stiffness. Its squared length is the energy, so the eigenvectors are nearly orthogonal.
    fn diagonalise(&self) -> Option<(DVector<C64>, DMatrix<C64>, DMatrix<C64>)> {
        let size = self.stiffness.nrows();
        let root = self.stiffness.clone().cholesky()?.unpack();
        let mut motion = DMatrix::zeros(2 * size, 2 * size);
        for (corner, block) in [
            ((0, size), root.transpose()),
            ((size, 0), -root),
            ((size, size), -&self.damping),
        ] {
            motion.view_mut(corner, (size, size)).copy_from(&block);
        }
        // nalgebra's test for convergence is relative to the diagonal, and its shifts stall on a
        // spectrum symmetric about zero. An offset cures both.
        let scale = motion.amax();
        let identity = DMatrix::<C64>::identity(2 * size, 2 * size);
        let offset = C64::new(1.0, 0.5);
        let shifted = motion.map(|x| C64::from(x / scale)) + &identity * offset;
        let (basis, triangle) = Schur::try_new(shifted, 16.0 * f64::EPSILON, 200 * size)?.unpack();

        let mut vectors = identity.clone();
        for column in 0..2 * size {
            for row in (0..column).rev() {
                let gap = triangle[(column, column)] - triangle[(row, row)];
                if gap.norm() > DEGENERATE {
                    let terms =
                        (row + 1..=column).map(|k| triangle[(row, k)] * vectors[(k, column)]);
                    vectors[(row, column)] = terms.sum::<C64>() / gap;
                }
            }
        }
        let poles = triangle.diagonal().map(|value| (value - offset) * scale);
        let inverse = vectors.solve_upper_triangular(&basis.adjoint())?;
        let stable = poles.iter().all(|pole| pole.re < 0.0);
        stable.then(|| (poles, basis * vectors, inverse))
    }
}
