//! A list of arcs in about half the memory. Arcs that are near on the map have near numbers, so each
//! is stored as its difference from the one before.

use crate::graph::bytes_of;

/// Stands for a difference that does not fit, and is followed by both halves of the arc's number.
const FAR: i16 = i16::MIN;

pub struct ArcList(Vec<i16>);

impl ArcList {
    pub fn new(arcs: &[u32]) -> Self {
        let (mut steps, mut last) = (Vec::with_capacity(arcs.len()), 0);
        for &arc in arcs {
            match i16::try_from(i64::from(arc) - i64::from(last)) {
                Ok(step) if step != FAR => steps.push(step),
                _ => steps.extend([FAR, (arc >> 16) as i16, arc as i16]),
            }
            last = arc;
        }
        steps.shrink_to_fit();
        Self(steps)
    }

    pub fn to_vec(&self) -> Vec<u32> {
        let (mut arcs, mut arc) = (Vec::with_capacity(self.0.len()), 0_u32);
        let mut steps = self.0.iter();
        while let Some(&step) = steps.next() {
            arc = if step == FAR {
                let halves = steps.by_ref().take(2);
                halves.fold(0, |arc, &half| arc << 16 | u32::from(half as u16))
            } else {
                arc.wrapping_add_signed(step.into())
            };
            arcs.push(arc);
        }
        arcs
    }

    pub fn bytes(&self) -> usize {
        bytes_of(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arcs_come_back_however_far_apart() {
        let arcs = [5, 3, 32_770, 2, 32_770, 32_768, 0, u32::MAX, 0x8000_8000, 7];
        assert_eq!(ArcList::new(&arcs).to_vec(), arcs);
        assert_eq!(ArcList::new(&arcs[..3]).bytes(), 6);
    }
}
