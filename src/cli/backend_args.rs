//! The options that say where a search runs.

use crate::Backend;

#[derive(clap::Args)]
pub(super) struct BackendArgs {
    /// Where the full-sky method finds its triggers [default: auto, or gpu with --gpu]
    #[arg(long)]
    backend: Option<Backend>,

    /// Which GPU, by its index or a part of its name; `sphereburst bench` lists them
    #[arg(long, value_name = "INDEX|NAME")]
    pub(super) gpu: Option<String>,
}

impl BackendArgs {
    pub(super) fn backend(&self) -> Option<Backend> {
        self.backend.or(self.gpu.as_ref().map(|_| Backend::Gpu))
    }
}
