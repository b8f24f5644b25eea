//! The library's choices as values of options.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::{Backend, Method, Noise, Polarisation};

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
    FullSky "full-sky" "The coherent likelihood, maximised over the sky in every pixel",
    Scalar "scalar" "The whitened energy of each pixel; otherwise as full-sky",
    Paper "paper" "Foffa and Sturani's pipeline as published, for a lone sphere",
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
