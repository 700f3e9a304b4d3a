using System.Runtime.InteropServices;

namespace Zbo.Cli;

/// <summary>The calls that start, signal and reap processes on Linux and macOS.</summary>
internal static class Libc
{
    public const int KillSignal = 9, TerminateSignal = 15, TerminalInputSignal = 21, TerminalOutputSignal = 22, NoHang = 1, AlsoSuspended = 2, ToExecute = 1;

    // POSIX_SPAWN_SETPGROUP, POSIX_SPAWN_SETSIGDEF and POSIX_SPAWN_SETSIGMASK.
    public const short NewGroupAndFreshSignals = 2 | 4 | 8;

    /// <summary>Whether a process can be started in another folder, which came with glibc 2.29.</summary>
    public static bool CanChangeFolder { get; } =
        NativeLibrary.TryLoad("libc", typeof(Libc).Assembly, null, out var libc) && NativeLibrary.TryGetExport(libc, "posix_spawn_file_actions_addchdir_np", out _);

    /// <summary>
    /// Stops the runtime, or an inherited SIG_IGN, from reaping children, which would lose their exit codes. The runtime's
    /// Process class cannot wait for anything afterwards.
    /// </summary>
    public static void KeepExitCodes()
    {
        if (!OperatingSystem.IsWindows())
        {
            _ = SetHandler(OperatingSystem.IsLinux() ? 17 : 20, 0);
        }
    }

    [DllImport("libc", EntryPoint = "access", SetLastError = true)]
    public static extern int Access(string path, int mode);

    [DllImport("libc", EntryPoint = "kill")]
    public static extern int Kill(int process, int signal);

    [DllImport("libc", EntryPoint = "waitpid")]
    public static extern int WaitForChild(int process, out int status, int options);

    [DllImport("libc", EntryPoint = "posix_spawn")]
    public static extern int Spawn(out int process, string path, byte[] actions, byte[] attributes, nint[] arguments, nint[] environment);

    [DllImport("libc", EntryPoint = "posix_spawn_file_actions_init")]
    public static extern int InitActions(byte[] actions);

    [DllImport("libc", EntryPoint = "posix_spawn_file_actions_adddup2")]
    public static extern int AddDuplicate(byte[] actions, int from, int to);

    [DllImport("libc", EntryPoint = "posix_spawn_file_actions_addchdir_np")]
    public static extern int AddChangeFolder(byte[] actions, string folder);

    [DllImport("libc", EntryPoint = "posix_spawn_file_actions_destroy")]
    public static extern int DestroyActions(byte[] actions);

    [DllImport("libc", EntryPoint = "posix_spawnattr_init")]
    public static extern int InitAttributes(byte[] attributes);

    [DllImport("libc", EntryPoint = "posix_spawnattr_setsigdefault")]
    public static extern int SetDefaultSignals(byte[] attributes, byte[] signals);

    [DllImport("libc", EntryPoint = "posix_spawnattr_setsigmask")]
    public static extern int SetBlockedSignals(byte[] attributes, byte[] signals);

    [DllImport("libc", EntryPoint = "posix_spawnattr_setflags")]
    public static extern int SetFlags(byte[] attributes, short flags);

    [DllImport("libc", EntryPoint = "posix_spawnattr_destroy")]
    public static extern int DestroyAttributes(byte[] attributes);

    [DllImport("libc", EntryPoint = "sigfillset")]
    public static extern int FillSignals(byte[] signals);

    [DllImport("libc", EntryPoint = "signal")]
    private static extern nint SetHandler(int signal, nint handler);
}
