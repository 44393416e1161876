//! A C interface to [`drover::Policy`] and to the reader of tables, for the Python SDK's `_native.py`.
//!
//! It is no public interface. Each call gives a [`Reply`] that the caller must release, or null for a success
//! with nothing to tell. A panic becomes a reply too.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{ptr, slice};

use drover::control::{PerRow, accepted_ends};
use drover::{ExportFormat, Invalid, Limits, Policy, Workspace, table};
use serde::Deserialize;
use serde_json::{Map, Value, json};

/// Goes up with each change to a signature or to a reply, here and in `_native.py`.
const INTERFACE: u32 = 2;

#[repr(u32)]
enum Status {
    Done = 0,
    Refused = 1,
    Panicked = 2,
}

/// The result's bytes, or else a message in UTF-8.
#[repr(C)]
pub struct Reply {
    status: Status,
    /// The row of a query that was refused.
    row: usize,
    data: *mut u8,
    length: usize,
}

struct Refusal {
    row: usize,
    detail: String,
}

impl<E: std::fmt::Display> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self { row: 0, detail: error.to_string() }
    }
}

#[derive(Default)]
struct Scratch {
    workspace: Workspace,
    state: Vec<f64>,
    inputs: Vec<f64>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

fn reply(call: impl FnOnce() -> Result<Option<Vec<u8>>, Refusal>) -> *mut Reply {
    let (status, row, bytes) = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(None)) => return ptr::null_mut(),
        Ok(Ok(Some(bytes))) => (Status::Done, 0, bytes),
        Ok(Err(Refusal { row, detail })) => (Status::Refused, row, detail.into_bytes()),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
            (Status::Panicked, 0, text.into())
        }
    };
    let (length, data) = (bytes.len(), Box::into_raw(bytes.into_boxed_slice()).cast());
    Box::into_raw(Box::new(Reply { status, row, data, length }))
}

/// Copies `count` numbers from the place `first` on. Python does not promise that a `bytes` is aligned.
///
/// # Safety
///
/// `numbers` must hold that many.
unsafe fn copy_finite(
    numbers: *const f64,
    first: usize,
    count: usize,
    copy: &mut Vec<f64>,
) -> Result<(), String> {
    copy.clear();
    // SAFETY: the caller vouches for the length.
    copy.extend((first..first + count).map(|place| unsafe { numbers.add(place).read_unaligned() }));
    match copy.iter().find(|value| !value.is_finite()) {
        Some(value) => Err(format!("this holds {value}; give finite numbers")),
        None => Ok(()),
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn drover_interface() -> u32 {
    INTERFACE
}

/// The limits on a job's sizes that [`drover_open`] holds a file to, as JSON.
#[unsafe(no_mangle)]
pub extern "C" fn drover_ceilings() -> *mut Reply {
    reply(|| Ok(Some(serde_json::to_vec(&Limits::CEILINGS)?)))
}

/// Reads a table with the options of an upload. The reply is a line of JSON, and then the numbers row by row.
///
/// # Safety
///
/// `file` must point to `length` bytes, and `options` must be a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_read_table(
    file: *const u8,
    length: usize,
    options: *const c_char,
) -> *mut Reply {
    reply(|| {
        // SAFETY: the caller vouches for the length and the string.
        let (file, options) = unsafe { (slice::from_raw_parts(file, length), CStr::from_ptr(options)) };
        let (form, rows): (Map<_, _>, Map<_, _>) = serde_json::from_slice::<Map<_, _>>(options.to_bytes())?
            .into_iter()
            .partition(|(name, _)| ["extent", "count", "invert", "table"].contains(&name.as_str()));
        let (rows, form) =
            (serde_json::from_value(Value::Object(rows))?, serde_json::from_value(Value::Object(form))?);
        let table = table::read_with(file, &rows, &form)?;
        let about = json!({"width": table.points.nrows(), "names": table.names, "notes": table.notes});
        let mut bytes = format!("{about}\n").into_bytes();
        bytes.extend(table.points.iter().flat_map(|number| number.to_ne_bytes()));
        Ok(Some(bytes))
    })
}

/// Loads a policy file. On success, `policy` gets a pointer for [`drover_close`] to free.
///
/// # Safety
///
/// `file` must point to `length` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_open(file: *const u8, length: usize, policy: &mut *mut Policy) -> *mut Reply {
    reply(|| {
        // SAFETY: the caller vouches for the length.
        let file = unsafe { slice::from_raw_parts(file, length) };
        *policy = Box::into_raw(Box::new(Policy::from_bytes(file)?));
        Ok(None)
    })
}

/// The policy's sizes, inputs and report, as JSON. `ends` has the values between which an input gets no warning.
#[unsafe(no_mangle)]
pub extern "C" fn drover_describe(policy: &Policy) -> *mut Reply {
    reply(|| {
        let ends: Vec<_> = policy.inputs().values().copied().map(accepted_ends).collect();
        Ok(Some(serde_json::to_vec(&json!({
            "horizon": policy.horizon(),
            "states": policy.states(),
            "controls": policy.controls(),
            "stationary": policy.is_stationary(),
            "inputs": policy.inputs(),
            "ends": ends,
            "report": policy.report(),
        }))?))
    })
}

/// The policy's job, as JSON.
#[unsafe(no_mangle)]
pub extern "C" fn drover_job(policy: &Policy) -> *mut Reply {
    reply(|| Ok(Some(serde_json::to_vec(&policy.job())?)))
}

/// The policy as a file, in the format that the HTTP API knows by this name.
///
/// # Safety
///
/// `format` must be a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_export(policy: &Policy, format: *const c_char) -> *mut Reply {
    reply(|| {
        // SAFETY: the caller vouches for the string.
        let name = unsafe { CStr::from_ptr(format) }.to_str()?;
        let format: ExportFormat = serde_json::from_value(name.into())?;
        Ok(Some(policy.export(format)?))
    })
}

/// A query, less its numbers.
#[derive(Deserialize)]
struct Outline {
    step: Option<f64>,
    rows: usize,
    width: usize,
    /// Each input's name, and whether it has a value for each row.
    inputs: Vec<(String, bool)>,
}

/// Checks a query as the service does. The reply is JSON: the `step` and the `warnings`, or a `pointer` and a `detail`.
///
/// # Safety
///
/// `outline` must be a C string, and `inputs` must hold the values that it lists, one input after another.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_check(
    policy: &Policy,
    outline: *const c_char,
    inputs: *const f64,
) -> *mut Reply {
    reply(|| {
        // SAFETY: the caller vouches for the string.
        let outline: Outline = serde_json::from_slice(unsafe { CStr::from_ptr(outline) }.to_bytes())?;
        let (mut named, mut first) = (BTreeMap::new(), 0);
        for (name, varies) in outline.inputs {
            let mut values = Vec::new();
            // SAFETY: the caller vouches for the length.
            unsafe { copy_finite(inputs, first, if varies { outline.rows } else { 1 }, &mut values) }?;
            first += values.len();
            named.insert(name, if varies { PerRow::Each(values) } else { PerRow::All(values[0]) });
        }
        let verdict = match policy.check_query(outline.step, (outline.rows, outline.width), &named) {
            Ok((step, warnings)) => json!({"step": step, "warnings": warnings}),
            Err(Invalid { pointer, detail }) => json!({"pointer": pointer, "detail": detail}),
        };
        Ok(Some(serde_json::to_vec(&verdict)?))
    })
}

/// Writes the controls for `rows` states at `step`. Any number of threads may call it at once.
///
/// # Safety
///
/// `states` and `controls` must each have `rows` rows of the policy's width, and `controls` must be aligned.
/// `inputs` must have a row for each state unless `inputs_vary` is 0, and else one for all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_control(
    policy: &Policy,
    step: c_int,
    rows: usize,
    states: *const f64,
    inputs: *const f64,
    inputs_vary: c_int,
    controls: *mut f64,
) -> *mut Reply {
    reply(|| {
        let (width, told) = (policy.states(), policy.inputs().len());
        let (step, stride) = (usize::try_from(step)?, if inputs_vary == 0 { 0 } else { told });
        // SAFETY: the caller vouches for the length and the alignment.
        let controls = unsafe { slice::from_raw_parts_mut(controls, rows * policy.controls()) };
        SCRATCH.with_borrow_mut(|scratch| {
            for (row, control) in controls.chunks_exact_mut(policy.controls()).enumerate() {
                let refuse = |detail| Refusal { row, detail };
                // SAFETY: the caller vouches for both lengths.
                unsafe {
                    copy_finite(states, row * width, width, &mut scratch.state).map_err(refuse)?;
                    copy_finite(inputs, row * stride, told, &mut scratch.inputs).map_err(refuse)?;
                }
                policy
                    .control_with(step, &scratch.state, &scratch.inputs, &mut scratch.workspace, control)
                    .map_err(|error| refuse(error.to_string()))?;
            }
            Ok(None)
        })
    })
}

/// # Safety
///
/// `policy` must come from [`drover_open`], and no call may use it now or later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_close(policy: *mut Policy) {
    // SAFETY: the pointer is that of a box which nothing else holds.
    drop(unsafe { Box::from_raw(policy) });
}

/// # Safety
///
/// `reply` must come from this library, and is not to be read again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn drover_release(reply: *mut Reply) {
    // SAFETY: both pointers are those of boxes which nothing else holds.
    unsafe {
        let reply = Box::from_raw(reply);
        drop(Box::from_raw(ptr::slice_from_raw_parts_mut(reply.data, reply.length)));
    }
}
