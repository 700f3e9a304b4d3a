using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Zbo;

/// <summary>A checkpoint, open for one writer alone, under whatever name another comes. Readers are not kept out.</summary>
internal sealed class WriterClaim : IDisposable
{
    // Linux's locks on an open file description, which follow the file through hard links too.
    private const int GetLock = 36, SetLock = 37;
    private const short Shared = 0, Exclusive = 1, Unlocked = 2;

    // A byte far past any file's end, by which a writer's lock is told from a reader's.
    private const long MarkedByte = 1L << 62;

    private readonly FileStream lockFile;

    /// <exception cref="CheckpointException">Another run has it.</exception>
    public WriterClaim(string path)
    {
        var real = FilePath.Resolve(path);
        CheckpointException InUse(Exception? cause) => new($"The checkpoint {path} is in use by another run.", cause);
        if (OutputFile.IsOpenStream(path))
        {
            throw NoPlainFile(path);
        }

        // The lock file is deleted at the end, so it must be no file of the user's.
        if (OutputFile.HasContent(real + ".lock"))
        {
            throw new CheckpointException($"The checkpoint {path} needs {real}.lock for its lock, and that file holds something else. Choose another name.");
        }

        try
        {
            lockFile = new FileStream(real + ".lock", FileMode.OpenOrCreate, FileAccess.Write, FileShare.None, 0, FileOptions.DeleteOnClose);
        }
        catch (IOException error) when (System.IO.File.Exists(real + ".lock"))
        {
            throw InUse(error);
        }

        try
        {
            File = new FileStream(real, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.Read, bufferSize: 0);
            if (!File.CanSeek)
            {
                throw NoPlainFile(path);
            }

            // Marks first and looks second, so that of two writers at least one sees the other.
            IsLocked = Lock(SetLock, Shared) is not null || !HasMarks;
            if (Lock(GetLock, Exclusive) is { Type: not Unlocked, Start: MarkedByte })
            {
                throw InUse(null);
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public FileStream File { get; }

    /// <summary>False where the file system refuses locks, as Lustre does unless it is mounted with them.</summary>
    public bool IsLocked { get; }

    private static bool HasMarks => OperatingSystem.IsLinux() && Environment.Is64BitProcess;

    public void Dispose()
    {
        // A child that is being started shares the description for a moment, so closing alone would not release it.
        if (File is { CanSeek: true })
        {
            Lock(SetLock, Unlocked);
        }

        File?.Dispose();
        lockFile.Dispose();
    }

    private static CheckpointException NoPlainFile(string path) => new($"The checkpoint {path} is a pipe or a device. Name a plain file.");

    [DllImport("libc", EntryPoint = "fcntl")]
    private static extern int Control(SafeFileHandle file, int command, ref LockRange range);

    /// <summary>The lock as the system leaves it, or null where it has no such locks.</summary>
    private LockRange? Lock(int command, short type)
    {
        var range = new LockRange { Type = type, Start = MarkedByte, Length = 1 };
        return HasMarks && Control(File.SafeFileHandle, command, ref range) == 0 ? range : null;
    }

    private struct LockRange
    {
        public short Type;
        public short Whence;
        public long Start;
        public long Length;
        public int Process;
    }
}
