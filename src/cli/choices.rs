//! The library's choices as values of options.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::{Backend, FollowUp, Method, Noise, Polarisation};

macro_rules! choices {
    ($type:ty: $($variant:ident $name:literal $help:literal,)+) => {
        impl ValueEnum for $type {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),+]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(match self {
                    $(Self::$variant => PossibleValue::new($name).help($help)),+
                })
            }
        }
    };
}

choices! { Method:
    FullSky "full-sky" "The coherent evidence, summed over pixels and the sky",
    Scalar "scalar" "The evidence of the whitened energy alone; otherwise as full-sky",
    Paper "paper" "Foffa and Sturani's pipeline as published, for a lone sphere",
}
choices! { FollowUp:
    Fit "fit" "A fit of the waveform and direction ranks each candidate, and the vetoes test it",
    None "none" "The evidence alone ranks: much faster, but with no vetoes, waveforms or sky maps",
}
choices! { Noise:
    Model "model" "The detector's model",
    Estimate "estimate" "The data",
}
choices! { Polarisation:
    Tensor "tensor" "Plus and cross, as in general relativity",
    Vector "vector" "x and y",
    Scalar "scalar" "Breathing and longitudinal",
}
choices! { Backend:
    Auto "auto" "A hardware GPU if one works, else the CPU",
    Gpu "gpu" "A GPU, even one emulated in software",
    Cpu "cpu" "The CPU's vector units",
}
