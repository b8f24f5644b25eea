//! The shaders as the machine code of a Radeon RX 6800: `cargo bench --bench instructions`.
//!
//! Mesa's RADV compiles for a card that is not there. wgpu cannot open that device, so naga makes the
//! SPIR-V and ash the pipeline. It needs Linux and Mesa's Vulkan drivers.

#![expect(unsafe_code, reason = "Vulkan is a C interface")]

use std::error::Error;
use std::ffi::CString;
use std::process::Command;

use ash::vk;
use wgpu::naga;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The most vector instructions that the dense scan may take for a pixel and a direction.
const TARGET: f64 = 45.0;
/// The directions for which the dense scan builds its table at once, and its pixels an invocation.
const TILE: f64 = 64.0;
const DENSE_PIXELS: f64 = 2.0;

fn main() -> Result<()> {
    let shaders = sphereburst::bench::shaders();
    if let Ok(index) = std::env::var("SHADER") {
        let (_, text, entry) = &shaders[index.parse::<usize>()?];
        return compile(text, entry);
    }
    println!("| kernel | vector instructions | in its longest loop | vector registers | spills |");
    println!("| --- | --- | --- | --- | --- |");
    let (mut dense, mut spills) = (None, 0);
    for (index, (name, _, entry)) in shaders.iter().enumerate() {
        // The driver reads its variables as it loads, and prints to standard error.
        let output = Command::new(std::env::current_exe()?)
            .env("SHADER", index.to_string())
            .env("RADV_FORCE_FAMILY", "navi21")
            .env("RADV_DEBUG", "shaders,shaderstats,nocache")
            .output()?;
        let dump = String::from_utf8_lossy(&output.stderr);
        let code = Code::of(&dump).ok_or_else(|| format!("RADV did not compile {name}: {dump}"))?;
        let loops = code.loops();
        let longest = loops
            .iter()
            .map(|body| count(body, "v_"))
            .max()
            .unwrap_or(0);
        let (all, registers) = (count(&code.lines, "v_"), code.registers);
        println!(
            "| {name} | {all} | {longest} | {registers} | {} |",
            code.spills
        );
        spills += code.spills;
        if *entry == "dense" {
            dense = dense_cost(&loops);
        }
    }
    let cost = dense.ok_or("the dense scan does not have its two loops")?;
    println!("\nThe dense scan takes {cost:.1} vector instructions for a pixel-direction.");
    match cost <= TARGET && spills == 0 {
        true => Ok(()),
        false => Err(format!("the target is {TARGET}, and no kernel may spill").into()),
    }
}

/// The inner loop's share, and that of building the table. The compiler may have unrolled the first,
/// which has one comparison for each pixel-direction.
fn dense_cost(loops: &[&[&str]]) -> Option<f64> {
    let (inner, outer) = (
        loops.iter().min_by_key(|body| body.len())?,
        loops.iter().max_by_key(|body| body.len())?,
    );
    let is_comparison = |line: &&&str| line.starts_with("v_cmp") && line.contains("_f32");
    let each = count(inner, "v_") as f64 / inner.iter().filter(is_comparison).count() as f64;
    let table = (count(outer, "v_") - count(inner, "v_")) as f64 / (TILE * DENSE_PIXELS);
    (inner.len() < outer.len()).then_some(each + table)
}

fn count(lines: &[&str], prefix: &str) -> usize {
    lines.iter().filter(|line| line.starts_with(prefix)).count()
}

struct Code<'a> {
    lines: Vec<&'a str>,
    registers: usize,
    /// Of scalar and of vector registers.
    spills: usize,
}

impl<'a> Code<'a> {
    fn of(dump: &'a str) -> Option<Self> {
        let (assembly, statistics) = dump
            .rsplit_once("disasm:")?
            .1
            .split_once("*** SHADER STATS ***")?;
        let figure = |name: &str| {
            statistics
                .lines()
                .find_map(|line| line.strip_prefix(name)?.trim().parse::<usize>().ok())
        };
        Some(Self {
            lines: assembly.lines().map(str::trim).collect(),
            registers: figure("VGPRs:")?,
            spills: figure("Spilled SGPRs:")? + figure("Spilled VGPRs:")?,
        })
    }

    /// From each label to a later branch back to it.
    fn loops(&self) -> Vec<&[&'a str]> {
        let body = |(end, line): (usize, &&str)| {
            let label = line
                .split_whitespace()
                .nth(1)
                .filter(|_| line.contains("branch"))?;
            let start = self.lines[..end]
                .iter()
                .position(|line| line.strip_suffix(':') == Some(label))?;
            Some(&self.lines[start..=end])
        };
        self.lines.iter().enumerate().filter_map(body).collect()
    }
}

/// With the checks that wgpu adds on a device that guards its own buffers.
fn compile(text: &str, entry: &str) -> Result<()> {
    use naga::back::spv;
    let module = naga::front::wgsl::parse_str(text)?;
    let info = naga::valid::Validator::new(naga::valid::ValidationFlags::all(), Default::default())
        .validate(&module)?;
    let mut options = spv::Options {
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        ..Default::default()
    };
    options.bounds_check_policies.index = naga::proc::BoundsCheckPolicy::Restrict;
    let stage = spv::PipelineOptions {
        shader_stage: naga::ShaderStage::Compute,
        entry_point: entry.into(),
    };
    let words = spv::write_vec(&module, &info, &options, Some(&stage))?;
    let binding = |number: u32| {
        let kind = match number {
            0 => vk::DescriptorType::UNIFORM_BUFFER,
            _ => vk::DescriptorType::STORAGE_BUFFER,
        };
        let binding = vk::DescriptorSetLayoutBinding::default()
            .binding(number)
            .descriptor_type(kind);
        binding
            .descriptor_count(1)
            .stage_flags(vk::ShaderStageFlags::COMPUTE)
    };
    let (bindings, name) = (
        (0..16).map(binding).collect::<Vec<_>>(),
        CString::new(entry)?,
    );
    // SAFETY: every structure outlives the call that is given it, and the process ends right after.
    unsafe {
        let library = ash::Entry::load()?;
        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_1);
        let instance = library.create_instance(
            &vk::InstanceCreateInfo::default().application_info(&application),
            None,
        )?;
        let is_radeon =
            |&card: &_| instance.get_physical_device_properties(card).vendor_id == 0x1002;
        let card = instance
            .enumerate_physical_devices()?
            .into_iter()
            .find(is_radeon);
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
        let request = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_features(&features);
        let device =
            instance.create_device(card.ok_or("RADV is not installed")?, &request, None)?;
        let shader = device
            .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&words), None)?;
        let sets = [device.create_descriptor_set_layout(
            &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
            None,
        )?];
        let layout = device.create_pipeline_layout(
            &vk::PipelineLayoutCreateInfo::default().set_layouts(&sets),
            None,
        )?;
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(shader)
            .name(&name);
        let pipeline = vk::ComputePipelineCreateInfo::default()
            .stage(stage)
            .layout(layout);
        (device.create_compute_pipelines(vk::PipelineCache::null(), &[pipeline], None))
            .map_err(|(_, error)| error)?;
    }
    Ok(())
}
