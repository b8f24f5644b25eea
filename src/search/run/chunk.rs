//! From one chunk of a recording to its whitened blocks.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::account::EDGE;
use super::{Account, CHUNK_PADDING_S, FAIR_ESTIMATE_S, Run, Setup, WINDOW_S, selection};
use crate::condition::{
    Baseband, Block, Filter, LeftOut, Live, NoEstimate, NoiseCurve, SHORTEST_ESTIMATE_S, Stretch,
    Whitened, estimate_noise, notched_model, usable_stretches,
};
use crate::judge::Glitches;
use crate::monitor::proceed;
use crate::search::{Noise, PreparedBlock};
use crate::{Monitor, Result, Span};

/// If a segment list leaves less than this for an estimate, the data outside it are used too.
/// Otherwise they are not trusted.
const OWN_ESTIMATE_S: f64 = 32.0;

const OUT_OF_RANGE: &str = "values too large or small to whiten; check --gain";
const JUMP: &str = "the noise level changes too fast to follow";

impl Run<'_> {
    /// Conditions `chunk`, and hands each of its blocks, in parallel, to `work`.
    pub(crate) fn for_each_block<T: Send>(
        &self,
        chunk: Span,
        monitor: &dyn Monitor,
        work: impl Fn(PreparedBlock) -> Result<T> + Sync,
    ) -> Result<(Vec<T>, Account)> {
        self.for_each_batch(chunk, monitor, |prepared_blocks| {
            prepared_blocks.into_par_iter().map(&work).collect()
        })
    }

    /// The same with a few blocks of one pipeline at a time, as many as a GPU takes together.
    pub(crate) fn for_each_batch<T: Send>(
        &self,
        chunk: Span,
        monitor: &dyn Monitor,
        work: impl Fn(Vec<PreparedBlock>) -> Result<Vec<T>> + Sync,
    ) -> Result<(Vec<T>, Account)> {
        proceed(monitor)?;
        let (selection, window) = (selection(&self.tuning.settings), self.window(chunk));
        let find = |selection| usable_stretches(self.recording, &self.readout, &selection, window);
        let (chosen, left_out) = find(selection)?;
        let mut account = Account {
            left_out: LeftOut::within(&left_out, chunk).collect(),
            ..Account::default()
        };
        let mut wanted: BTreeMap<&Live, Vec<Span>> = BTreeMap::new();
        for stretch in &chosen {
            if let Some(span) = stretch.span.intersection(chunk) {
                wanted.entry(&stretch.live).or_default().push(span);
                let lost = stretch.lost.iter().map(|reason| LeftOut::new(span, reason));
                account.channels_lost.extend(lost);
            }
        }
        let mut results = Vec::new();
        for (live, wanted) in wanted {
            let with_these = |stretches: &[Stretch]| -> Vec<Span> {
                let alike = stretches.iter().filter(|stretch| stretch.live == *live);
                alike.map(|stretch| stretch.span).collect()
            };
            let mut spans = with_these(&chosen);
            let useful_s = |span: &Span| (span.duration_s() - SHORTEST_ESTIMATE_S).max(0.0);
            let own_s = SHORTEST_ESTIMATE_S + spans.iter().map(useful_s).sum::<f64>();
            let estimated = self.tuning.noise == Noise::Estimate;
            if estimated && selection.segments.is_some() && own_s < OWN_ESTIMATE_S {
                let wider = with_these(&find(selection.without_segments())?.0);
                spans = crate::time::union(spans.into_iter().chain(wider));
            }
            let setup = self.setup(live)?;
            let whitened = self.whiten(&setup, &spans, &wanted, &mut account)?;
            let longest_s = self.tuning.block_s - 2.0 * Block::PADDING_S;
            let mut cores = Vec::new();
            for (stretch, spans) in &whitened {
                for &span in spans {
                    let jumps = stretch.jumps().iter().filter_map(|j| j.intersection(span));
                    (account.left_out).extend(jumps.map(|jump| LeftOut::new(jump, JUMP)));
                    cores
                        .extend((stretch.cores(span, longest_s).into_iter()).map(|c| (stretch, c)));
                }
            }
            // The ranking of each block needs the glitches of them all.
            let pipeline = &setup.pipeline;
            let survey = |&(stretch, core): &(&Whitened, Span)| {
                let block = (pipeline.can_slide() && pipeline.fits())
                    .then(|| stretch.block(core, self.tuning.block_s));
                let Some(block) = block else {
                    return Ok(Default::default());
                };
                let singles = pipeline.singles(&block, monitor)?;
                Ok((pipeline.glitches(&block, &singles), singles))
            };
            let (each, singles): (Vec<_>, Vec<_>) =
                cores.par_iter().map(survey).collect::<Result<_>>()?;
            let glitches = Glitches::pooled(each);
            let prepared =
                |(index, ((stretch, core), singles)): (usize, ((&Whitened, Span), _))| {
                    let block = stretch.block(core, self.tuning.block_s);
                    let mut account = self.account(&block);
                    if index == 0 {
                        let model = &setup.model_filter.whitener;
                        account.noise = NoiseCurve::of(&block, setup.pipeline.detector(), model);
                    }
                    let prepared = PreparedBlock {
                        pipeline: Arc::clone(pipeline),
                        glitches: glitches.clone(),
                        block,
                        singles,
                    };
                    (prepared, account)
                };
            let search = |batch: Vec<_>| {
                proceed(monitor)?;
                let (mut prepared_blocks, parts): (Vec<_>, Vec<_>) =
                    batch.into_par_iter().map(prepared).unzip();
                prepared_blocks.retain(|prepared| !prepared.block.live.is_empty());
                Ok((work(prepared_blocks)?, parts))
            };
            let each = cores.into_par_iter().zip(singles).enumerate();
            let each = each.chunks(pipeline.batch_len()).map(search);
            for (some, parts) in each.collect::<Result<Vec<_>>>()? {
                results.extend(some);
                parts.into_iter().for_each(|part| account.absorb(part));
            }
        }
        Ok((results, account))
    }

    /// The data that `chunk` needs.
    pub(in crate::search) fn window(&self, chunk: Span) -> Span {
        let mut window = chunk.widened(CHUNK_PADDING_S);
        if self.tuning.noise == Noise::Estimate {
            window.end = window
                .end
                .max(window.start.max(self.span.start) + WINDOW_S)
                .min(self.span.end);
            window.start = window.start.min(window.end - WINDOW_S);
        }
        window.intersection(self.span).unwrap_or(chunk)
    }

    /// Measures the noise in all `spans`, and whitens those that hold some of the `wanted` time.
    /// Each comes with its share of that. What cannot be whitened goes into `account`.
    fn whiten(
        &self,
        setup: &Setup,
        spans: &[Span],
        wanted: &[Span],
        account: &mut Account,
    ) -> Result<Vec<(Whitened, Vec<Span>)>> {
        let convert = |&span: &Span| setup.downconverter.convert(self.recording, span);
        let data: Vec<Baseband> = spans.par_iter().map(convert).collect::<Result<_>>()?;
        let mut leave_out = |spans: &[Span], reason: &str| {
            let items = spans.iter().map(|&span| LeftOut::new(span, reason));
            account.left_out.extend(items);
        };
        let estimated = self.tuning.noise == Noise::Estimate;
        let design = |data: &[Baseband]| match estimated {
            true => estimate_noise(&setup.model, data).map(|(own, s)| (Some(own), Some(s))),
            false => Ok((notched_model(&setup.model, data), None)),
        };
        let (own, seconds) = match design(&data) {
            Ok(design) => design,
            Err(NoEstimate::OutOfRange) => {
                leave_out(wanted, OUT_OF_RANGE);
                return Ok(Vec::new());
            }
            Err(NoEstimate::TooShort) => {
                let reason = format!(
                    "less than {SHORTEST_ESTIMATE_S} s of unbroken data to estimate the noise \
                     from; --noise model needs none"
                );
                leave_out(wanted, &reason);
                return Ok(Vec::new());
            }
        };
        let is_rough = |seconds: &f64| *seconds < FAIR_ESTIMATE_S;
        account.rough_estimate_s = account.rough_estimate_s.or(seconds.filter(is_rough));
        let whiten_with = |own: &Option<Filter>| -> Vec<_> {
            let filter = own.as_ref().unwrap_or(&setup.model_filter);
            let whiten = |data: &Baseband| {
                let shares = wanted.iter().filter_map(|w| w.intersection(data.span));
                let shares: Vec<Span> = shares.collect();
                let whitened = || Whitened::new(data, filter, self.tuning.gate_snr, estimated);
                (!shares.is_empty()).then(|| (whitened(), shares))
            };
            data.par_iter().filter_map(whiten).collect()
        };
        let mut all = whiten_with(&own);
        // What is loud enough for a gate leaks into any estimate, which is made again without it.
        let gates = all.iter().flat_map(|own| &own.0).flat_map(Whitened::gates);
        let gates: Vec<Span> = gates.copied().collect();
        let band = self.tuning.band;
        let quiet = || Vec::from_iter(data.iter().flat_map(|own| own.around(&band, &gates)));
        if !gates.is_empty()
            && let Ok((better, seconds)) = design(&quiet())
            && (better.is_some() || own.is_some())
            && seconds.filter(is_rough).is_none()
        {
            all = whiten_with(&better);
        }
        let mut stretches = Vec::new();
        for (whitened, shares) in all {
            let Some(whitened) = whitened else {
                leave_out(&shares, OUT_OF_RANGE);
                continue;
            };
            let mismatch = whitened.mismatch().filter(|_| !estimated);
            account.model_mismatch = account.model_mismatch.or(mismatch);
            let name = |member: usize| setup.pipeline.detector().members()[member].name().into();
            let correlated = whitened.correlated_members();
            let correlated = correlated.map(|(pair, coherence)| (pair.map(name), coherence));
            account.correlated = account.correlated.take().or(correlated);
            stretches.push((whitened, shares));
        }
        Ok(stretches)
    }

    fn account(&self, block: &Block) -> Account {
        let gated = format!(
            "gated: louder than SNR {}, and searched for that burst alone",
            self.tuning.gate_snr
        );
        let gates = block
            .gates
            .iter()
            .filter_map(|g| g.intersection(block.core));
        let gates = gates.map(|gate| LeftOut::new(gate, &gated));
        let edges = (block.core).without(block.live.iter().chain(&block.gates).copied());
        let edges = edges.into_iter().map(|edge| LeftOut::new(edge, EDGE));
        Account {
            analysed: block.live.clone(),
            left_out: gates.chain(edges).collect(),
            ..Account::default()
        }
    }
}
