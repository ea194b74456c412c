//! Algorithm B (Dial): within an acyclic bush, flow moves from the longest used route to the
//! shortest. It needs no shortest paths in the whole network, except to measure the gap.

use super::growth::Growth;
use super::pairs::Guide;
use crate::routing::Metric;

pub struct BushGuide<'a> {
    pub growth: &'a Growth,
    pub metric: &'a Metric<'a>,
}

impl Guide for BushGuide<'_> {
    #[inline(always)]
    fn cheap_arc(&self, vertex: u32) -> u32 {
        self.growth.best_arc[vertex as usize]
    }

    #[inline(always)]
    fn excess(&self, arc: u32) -> f64 {
        let (graph, arc) = (self.metric.graph, arc as usize);
        let [from, to] = [graph.tail[arc], graph.head[arc]].map(|v| self.growth.labels[v as usize]);
        from.longest + self.metric.cost[arc] - to.shortest
    }

    #[inline(always)]
    fn rank(&self, arc: u32, _flow: f64) -> f64 {
        let tail = self.metric.graph.tail[arc as usize];
        self.growth.labels[tail as usize].longest + self.metric.cost[arc as usize]
    }
}
