//! How much stack the programs in the binary take, as Linux 6.1's verifier reckons it.
//!
//! The kernel tells that to the loader alone, and later kernels reckon more kindly. So it is read
//! off the instructions, which gives the same answer everywhere.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use aya_obj::Object;
use aya_obj::generated::{BPF_PSEUDO_CALL, BPF_PSEUDO_FUNC, bpf_insn};
use ecnctl_tests::ecnctl_path;

/// `MAX_BPF_STACK`, for all the frames of a call chain together.
pub const MOST_BYTES: usize = 512;
/// `MAX_CALL_FRAMES`.
pub const MOST_FRAMES: usize = 8;
/// `check_max_stack_depth` rounds each frame up to this, even an empty one.
const FRAME_UNIT: usize = 32;

const FRAME_POINTER: u8 = 10;
const MOVE: u8 = 0xbf;
const ADD_CONSTANT: u8 = 0x07;
const CALL: u8 = 0x85;
const LOAD_CONSTANT: u8 = 0x18;

/// The worst of the call chains that start in one function.
#[derive(Default)]
pub struct Depth {
    pub bytes: usize,
    pub frames: usize,
    /// The functions that take those bytes.
    pub chain: String,
}

/// By the program's name.
pub fn depths() -> BTreeMap<String, Depth> {
    let unlinked = embedded_object();
    let mut linked = unlinked.clone();
    let sections = linked.functions.keys().map(|key| key.0).collect();
    linked.relocate_calls(&sections).unwrap();
    let programs = linked.programs.iter().map(|(name, program)| {
        let code = &linked.functions[&program.function_key()].instructions;
        let starts = (0..code.len()).filter_map(|at| callee(code, at));
        let program = Linked {
            object: &unlinked,
            code,
            ends: starts.chain([code.len()]).collect(),
        };
        (name.clone(), program.depth(0))
    });
    programs.collect()
}

fn embedded_object() -> Object {
    const EM_BPF: u16 = 247;
    let binary = fs::read(ecnctl_path()).unwrap();
    // It is aligned to 8 bytes.
    let is_header =
        |bytes: &[u8]| bytes.starts_with(b"\x7fELF") && bytes[18..20] == EM_BPF.to_ne_bytes();
    let position = binary.windows(20).step_by(8).position(is_header);
    Object::parse(&binary[8 * position.expect("the binary holds the programs")..]).unwrap()
}

/// A program, and after it each function that it calls.
struct Linked<'a> {
    object: &'a Object,
    code: &'a [bpf_insn],
    ends: BTreeSet<usize>,
}

impl Linked<'_> {
    fn depth(&self, start: usize) -> Depth {
        let end = *self.ends.range(start + 1..).next().unwrap();
        let callees: BTreeSet<_> = (start..end)
            .filter_map(|at| callee(self.code, at))
            .collect();
        let below: Vec<_> = callees.into_iter().map(|at| self.depth(at)).collect();
        let frames = below.iter().map(|depth| depth.frames).max().unwrap_or(0);
        let deepest = below
            .into_iter()
            .max_by_key(|depth| depth.bytes)
            .unwrap_or_default();
        let function = &self.code[start..end];
        let own = frame_bytes(function);
        Depth {
            bytes: own.max(1).next_multiple_of(FRAME_UNIT) + deepest.bytes,
            frames: 1 + frames,
            chain: format!("{} {own}, {}", self.name_of(function), deepest.chain),
        }
    }

    fn name_of(&self, function: &[bpf_insn]) -> &str {
        let shape = |instruction: &bpf_insn| (instruction.code, instruction.off);
        let mut known = self.object.functions.values();
        let found = known.find(|known| {
            known
                .instructions
                .iter()
                .map(shape)
                .eq(function.iter().map(shape))
        });
        &found.expect("a whole function").name
    }
}

/// Where the function starts that this instruction calls, or hands to a helper to call.
fn callee(code: &[bpf_insn], at: usize) -> Option<usize> {
    let instruction = &code[at];
    match (instruction.code, u32::from(instruction.src_reg())) {
        (CALL, BPF_PSEUDO_CALL) | (LOAD_CONSTANT, BPF_PSEUDO_FUNC) => {
            (at + 1).checked_add_signed(instruction.imm as isize)
        }
        _ => None,
    }
}

/// The lowest place on the stack that a function reads, writes or takes the address of.
fn frame_bytes(function: &[bpf_insn]) -> usize {
    let mut copies = BTreeSet::new();
    let offsets = function.iter().map(|instruction| {
        let (to, from) = (instruction.dst_reg(), instruction.src_reg());
        if instruction.code == MOVE && from == FRAME_POINTER {
            copies.insert(to);
            0
        } else if instruction.code == ADD_CONSTANT && copies.remove(&to) {
            instruction.imm
        } else if to == FRAME_POINTER || from == FRAME_POINTER {
            instruction.off.into()
        } else {
            0
        }
    });
    offsets.min().unwrap_or(0).unsigned_abs() as usize
}
