//! The GPUs of this machine, and the choice among them.

use std::path::Path;
use std::sync::{Arc, Mutex};

use wgpu::{AdapterInfo, DeviceType};

use super::Device;
use super::allotment::{Card, is_allotted};
use crate::threads::lock;
use crate::{Error, Result};

/// A GPU, which may not have been opened yet.
#[derive(Clone)]
pub(crate) struct Adapter {
    /// Its place in [`Self::all`].
    pub(crate) index: usize,
    pub(super) handle: wgpu::Adapter,
    opened: Arc<Mutex<Option<Arc<Device>>>>,
}

impl Adapter {
    /// Every adapter, from discrete GPUs down to software. The drivers are loaded once a process.
    pub(crate) fn all() -> Vec<Self> {
        static FOUND: Mutex<Option<(u32, Vec<Adapter>)>> = Mutex::new(None);
        let (mut found, process) = (lock(&FOUND), std::process::id());
        // A forked child has none of its parent's driver threads, so it cannot even close them.
        std::mem::forget(found.take_if(|(owner, _)| *owner != process));
        let (_, all) = found.get_or_insert_with(|| (process, Self::find()));
        all.clone()
    }

    fn find() -> Vec<Self> {
        let mut options = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
        // The shaders keep their own counts of workgroups within the limits.
        (options.flags).remove(wgpu::InstanceFlags::VALIDATION_INDIRECT_CALL);
        let instance = wgpu::Instance::new(options);
        let mut handles = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        handles.sort_by_cached_key(|handle| {
            let info = handle.get_info();
            let kind = match info.device_type {
                DeviceType::DiscreteGpu => 0,
                DeviceType::IntegratedGpu => 1,
                DeviceType::VirtualGpu | DeviceType::Other => 2,
                DeviceType::Cpu => 3,
            };
            (kind, info.backend as u8, info.device_pci_bus_id)
        });
        let adapter = |(index, handle)| Self {
            index,
            handle,
            opened: Arc::default(),
        };
        handles.into_iter().enumerate().map(adapter).collect()
    }

    /// False if there is surely no hardware GPU. It loads no driver, which would take longer than a
    /// short search.
    pub(crate) fn hardware_may_exist() -> bool {
        let nodes = ["dri", "nvidiactl", "dxg", "nvmap", "mali0", "kgsl-3d0"];
        let exists = |node| Path::new("/dev").join(node).exists();
        !cfg!(target_os = "linux") || nodes.into_iter().any(exists)
    }

    /// The one that is `wanted`, by its index or a part of its name. Otherwise the first that a
    /// batch system has left to this process.
    pub(crate) fn choose(wanted: Option<&str>) -> Result<Self> {
        let all = Self::all();
        let names: Vec<String> = all.iter().map(Self::name).collect();
        let cards: Vec<Card> = all
            .iter()
            .map(|each| card(each.handle.get_info()))
            .collect();
        let variable = |name: &str| std::env::var(name).ok();
        // Software is no stand-in for a card that this job was not given.
        let is_free = |adapter: &&Self| match adapter.is_software() {
            true => all.iter().all(Self::is_software),
            false => is_allotted(adapter.index, &cards, &variable),
        };
        let listed = || {
            let each = names
                .iter()
                .enumerate()
                .map(|(i, name)| format!("{i}: {name}"));
            each.collect::<Vec<_>>().join("; ")
        };
        let found = match wanted {
            Some(wanted) => named(&names, wanted).map(|index| &all[index]),
            None => all.iter().find(is_free),
        };
        found.cloned().ok_or_else(|| {
            Error::Gpu(match wanted {
                _ if all.is_empty() => "no GPU with Vulkan, Metal or DirectX 12 was found".into(),
                Some(wanted) => format!("there is no GPU `{wanted}`. --gpu takes {}", listed()),
                None => format!(
                    "CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES leaves this process no GPU. Ask \
                     the batch system for one, or let --gpu take {}",
                    listed()
                ),
            })
        })
    }

    /// The device that this process shares. It is opened again only after it has failed.
    pub(crate) fn open(&self) -> Result<Arc<Device>> {
        let mut opened = lock(&self.opened);
        match opened.as_ref().filter(|device| device.check().is_ok()) {
            Some(device) => Ok(device.clone()),
            None => Ok(opened.insert(Device::open(self)?).clone()),
        }
    }

    pub(crate) fn is_software(&self) -> bool {
        self.handle.get_info().device_type == DeviceType::Cpu
    }

    pub(crate) fn name(&self) -> String {
        let info = self.handle.get_info();
        let kind = if self.is_software() { ", software" } else { "" };
        format!("{} [{:?}{kind}]", info.name, info.backend)
    }
}

fn card(info: AdapterInfo) -> Card {
    Card {
        kind: (info.vendor, info.backend as u8),
        bus: info.device_pci_bus_id,
    }
}

/// A number below 100 is an index. A higher one names a model, such as the 4090.
fn named(names: &[String], wanted: &str) -> Option<usize> {
    let part = wanted.trim().to_lowercase();
    match part.parse::<usize>() {
        Ok(index) if index < 100 => (index < names.len()).then_some(index),
        _ => {
            (names.iter()).position(|name| !part.is_empty() && name.to_lowercase().contains(&part))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_is_picked_by_its_index_or_a_part_of_its_name() {
        let names = ["NVIDIA GeForce RTX 4090", "llvmpipe (LLVM 15.0.6)"].map(String::from);
        let picks =
            ["1", "4090", "geforce", " LLVM", "2", "4", "", "radeon"].map(|w| named(&names, w));
        assert_eq!(
            picks,
            [Some(1), Some(0), Some(0), Some(1), None, None, None, None]
        );
    }

    #[test]
    fn a_process_opens_a_device_once() {
        let Some(first) = crate::testing::adapter() else {
            return;
        };
        let again = Adapter::choose(Some(&first.index.to_string())).unwrap();
        assert!(Arc::ptr_eq(&first.open().unwrap(), &again.open().unwrap()));
    }
}
