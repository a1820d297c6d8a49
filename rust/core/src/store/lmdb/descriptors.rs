//! LMDB's own descriptors of the two files.
//!
//! Closing any descriptor of a file drops the process's locks on it, so the files are not opened a
//! second time. heed gives out only a copy of one descriptor, from which both are found.

use std::fs::File;
use std::io::{self, ErrorKind};

use heed::WithoutTls;

pub use system::Descriptor;

pub fn read_at(file: &File, offset: u64, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    #[cfg(unix)]
    std::os::unix::fs::FileExt::read_exact_at(file, &mut bytes, offset)?;
    #[cfg(windows)]
    if std::os::windows::fs::FileExt::seek_read(file, &mut bytes, offset)? < len {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes)
}

pub fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    #[cfg(unix)]
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)?;
    #[cfg(windows)]
    if std::os::windows::fs::FileExt::seek_write(file, bytes, offset)? < bytes.len() {
        return Err(ErrorKind::WriteZero.into());
    }
    Ok(())
}

#[cfg(unix)]
mod system {
    use std::fs::Metadata;
    use std::io::{Seek, SeekFrom};
    use std::mem::ManuallyDrop;
    use std::ops::Deref;
    use std::os::fd::{AsRawFd, FromRawFd, RawFd};
    use std::os::unix::fs::MetadataExt;
    use std::path::Path;

    use super::{ErrorKind, File, WithoutTls, io};

    /// A descriptor that LMDB owns and closes.
    pub struct Descriptor(ManuallyDrop<File>);

    impl Descriptor {
        /// That of the data file, which LMDB leaves to be inherited by started programs. It no
        /// longer is. This drops the process's locks on the file, so it must have none yet.
        ///
        /// # Safety
        ///
        /// The result must not be used after `env` is closed.
        pub unsafe fn data(env: &heed::Env<WithoutTls>) -> crate::runtime::Result<Self> {
            /// A copy shares its position with the original alone. LMDB seeks before it writes.
            const MARK: u64 = 0x6e68_3031;
            let mut copy = env.try_clone_inner_file()?;
            copy.seek(SeekFrom::Start(MARK))?;
            let found = find(copy.as_raw_fd(), &copy.metadata()?, |number| {
                // SAFETY: this only asks for the position, and fails if there is no such descriptor.
                unsafe { libc::lseek(number, 0, libc::SEEK_CUR) as u64 == MARK }
            });
            let found = found.ok_or(io::Error::from(ErrorKind::NotFound))?;
            // SAFETY: the descriptor is open, and this command takes a number.
            unsafe { libc::fcntl(found.as_raw_fd(), libc::F_SETFD, libc::FD_CLOEXEC) };
            Ok(found)
        }

        /// That of the lock file at `path`, unless that is no longer the one that LMDB opened.
        ///
        /// # Safety
        ///
        /// The result must not be used after the environment of `data` is closed.
        pub unsafe fn lock(path: &Path, data: &Self) -> Option<Self> {
            find(data.as_raw_fd(), &path.metadata().ok()?, |number| {
                // SAFETY: this only asks for the flags, and fails if there is no such descriptor.
                unsafe { libc::fcntl(number, libc::F_GETFL) & libc::O_ACCMODE == libc::O_RDWR }
            })
        }
    }

    impl Deref for Descriptor {
        type Target = File;

        fn deref(&self) -> &File {
            &self.0
        }
    }

    /// Another descriptor than `later` of the `wanted` file. The system gives out the lowest free
    /// number, so one that was opened just before `later` is nearly always the first tried.
    fn find(later: RawFd, wanted: &Metadata, fits: impl Fn(RawFd) -> bool) -> Option<Descriptor> {
        // Files on two devices can have one inode number.
        #[allow(clippy::unnecessary_cast, reason = "the type of a device differs among systems")]
        let is_wanted = |number| {
            // SAFETY: `stat` is plain numbers, and `fstat` only fills it or fails.
            unsafe {
                let mut status: libc::stat = std::mem::zeroed();
                libc::fstat(number, &raw mut status) == 0
                    && (status.st_dev as u64, status.st_ino) == (wanted.dev(), wanted.ino())
            }
        };
        let mut numbers = (0..later).rev().chain(later + 1..later.saturating_add(1 << 16));
        let number = numbers.find(|&number| is_wanted(number) && fits(number))?;
        // SAFETY: the descriptor is open, and is never closed from here.
        Some(Descriptor(ManuallyDrop::new(unsafe { File::from_raw_fd(number) })))
    }

    /// The roots of these two file systems have one inode number.
    #[cfg(target_os = "linux")]
    #[test]
    fn a_file_with_the_same_inode_on_another_device_is_passed_over() {
        let [wanted, other, later] = ["/proc", "/sys", "/"].map(|path| File::open(path).unwrap());
        let metadata = wanted.metadata().unwrap();
        assert_eq!(other.metadata().unwrap().ino(), metadata.ino());
        let found = find(later.as_raw_fd(), &metadata, |_| true).unwrap();
        assert_eq!(found.as_raw_fd(), wanted.as_raw_fd());
    }
}

/// Here a handle is not inherited, and closing one leaves the locks of others.
#[cfg(not(unix))]
mod system {
    use std::ops::Deref;
    use std::path::Path;

    use super::{File, WithoutTls};

    pub struct Descriptor(File);

    impl Descriptor {
        /// # Safety
        ///
        /// It asks for nothing on this system.
        pub unsafe fn data(env: &heed::Env<WithoutTls>) -> crate::runtime::Result<Self> {
            Ok(Self(env.try_clone_inner_file()?))
        }

        /// # Safety
        ///
        /// It asks for nothing on this system.
        pub unsafe fn lock(path: &Path, _: &Self) -> Option<Self> {
            File::open(path).ok().map(Self)
        }
    }

    impl Deref for Descriptor {
        type Target = File;

        fn deref(&self) -> &File {
            &self.0
        }
    }
}
