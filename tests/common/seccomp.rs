//! Playing a system that lacks some ioctls, with a seccomp filter.

use nix::libc::{self, BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, Ioctl};

use super::runtime;

/// Runs `test` on a thread where each of `requests` fails with `errno`. Threads that it starts
/// inherit that.
pub fn without_ioctls(requests: &[Ioctl], errno: i32, test: impl AsyncFnOnce() + Send) {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            forbid(requests, errno);
            runtime().block_on(test());
        });
    });
}

fn forbid(requests: &[Ioctl], errno: i32) {
    // The offsets in `struct seccomp_data` of the call's number and its second argument's low half.
    const CALL: u32 = 0;
    const REQUEST: u32 = if cfg!(target_endian = "little") { 24 } else { 28 };
    let step = |code: u32, k: u32, jt: usize, jf: usize| libc::sock_filter {
        code: code as u16,
        jt: jt as u8,
        jf: jf as u8,
        k,
    };
    let load = |offset| step(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let skip_if = |value, equal, unequal| step(BPF_JMP | BPF_JEQ | BPF_K, value, equal, unequal);
    let verdict = |verdict| step(BPF_RET | BPF_K, verdict, 0, 0);

    let count = requests.len();
    let mut steps = vec![load(CALL), skip_if(libc::SYS_ioctl as u32, 0, count + 1), load(REQUEST)];
    steps.extend((0..count).map(|index| skip_if(requests[index] as u32, count - index, 0)));
    steps.push(verdict(libc::SECCOMP_RET_ALLOW));
    steps.push(verdict(libc::SECCOMP_RET_ERRNO | errno as u32));
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (on, unused, mode): (libc::c_ulong, libc::c_ulong, libc::c_ulong) =
        (1, 0, libc::SECCOMP_MODE_FILTER.into());
    // SAFETY: no pointers.
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) }, 0);
    // SAFETY: the kernel copies the program, which is alive during the call.
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) }, 0);
}
