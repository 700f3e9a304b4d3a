using System.Collections;
using System.ComponentModel;
using System.IO.Pipes;
using System.Runtime.InteropServices;

namespace Zbo.Cli;

/// <summary>A process from posix_spawn. The runtime's own class can neither make a group nor undo its ignoring of SIGPIPE.</summary>
internal sealed class PosixProcess : IProcess
{
    private readonly AnonymousPipeServerStream input = new(PipeDirection.Out), output = new(PipeDirection.In), errors = new(PipeDirection.In);
    private readonly int id;
    private int? exitCode;

    public PosixProcess(Launch launch, bool canChangeFolder)
    {
        AnonymousPipeServerStream[] pipes = [input, output, errors];
        var refusal = canChangeFolder ? Spawn(launch, launch.Folder, pipes, out id) : Spawn(ThroughShell(launch), null, pipes, out id);
        Array.ForEach(pipes, pipe => pipe.DisposeLocalCopyOfClientHandle());
        if (refusal != 0)
        {
            Array.ForEach(pipes, pipe => pipe.Dispose());
            throw new Win32Exception(refusal);
        }
    }

    public Stream Input => input;

    public Stream Output => output;

    public Stream Errors => errors;

    public bool WantsTerminal { get; private set; }

    /// <summary>Starts a process that ends with zbo, even if that is killed.</summary>
    public static PosixProcess Watched(Launch launch)
    {
        var process = new PosixProcess(launch, Libc.CanChangeFolder);
        Watchdog.Watch(process.id);
        return process;
    }

    public int? WaitForExit(TimeSpan limit)
    {
        SpinWait.SpinUntil(Reap, limit);
        return exitCode;
    }

    public void Terminate() => _ = Libc.Kill(-id, Libc.TerminateSignal);

    public void Kill()
    {
        _ = Libc.Kill(-id, Libc.KillSignal);
        WaitForExit(TimeSpan.FromSeconds(2));

        // As a container's first process, zbo inherits the helpers, and must reap them too.
        SpinWait.SpinUntil(() => Libc.WaitForChild(-id, out _, Libc.NoHang) < 0, TimeSpan.FromSeconds(0.2));
    }

    public void Dispose()
    {
        Watchdog.Release(id);
        output.Dispose();
    }

    /// <summary>A shell that changes folder and becomes the program. It would report a missing program too late, so that is looked for here.</summary>
    private static Launch ThroughShell(Launch launch) =>
        Libc.Access(launch.Path, Libc.ToExecute) == 0
            ? launch with { Path = "/bin/sh", Arguments = ["sh", "-c", "cd -P -- \"$0\" && exec \"$@\"", launch.Folder, .. launch.Arguments] }
            : throw new Win32Exception(Marshal.GetLastPInvokeError());

    private static int Spawn(Launch launch, string? folder, AnonymousPipeServerStream[] pipes, out int id)
    {
        var environment = Environment.GetEnvironmentVariables().Cast<DictionaryEntry>().ToDictionary(entry => (string)entry.Key, entry => entry.Value);
        foreach (var (name, value) in launch.Environment)
        {
            environment[name] = value;
        }

        // These C types are opaque, and no system's is larger than this.
        static byte[] Opaque() => GC.AllocateArray<byte>(1024, pinned: true);
        static nint[] Texts(IEnumerable<string> texts) => [.. texts.Select(Marshal.StringToCoTaskMemUTF8), 0];
        var (actions, attributes, allSignals, noSignals) = (Opaque(), Opaque(), Opaque(), Opaque());
        var (arguments, variables) = (Texts(launch.Arguments), Texts(environment.Select(entry => $"{entry.Key}={entry.Value}")));
        int[] steps =
        [
            Libc.InitActions(actions),
            .. pipes.Select((pipe, descriptor) => Libc.AddDuplicate(actions, (int)pipe.ClientSafePipeHandle.DangerousGetHandle(), descriptor)),
            folder is null ? 0 : Libc.AddChangeFolder(actions, folder),
            Libc.InitAttributes(attributes),
            Libc.FillSignals(allSignals),
            Libc.SetDefaultSignals(attributes, allSignals),
            Libc.SetBlockedSignals(attributes, noSignals),
            Libc.SetFlags(attributes, Libc.NewGroupAndFreshSignals),
        ];
        id = 0;
        var refusal = steps.FirstOrDefault(code => code != 0) is not 0 and var early ? early : Libc.Spawn(out id, launch.Path, actions, attributes, arguments, variables);
        _ = (Libc.DestroyActions(actions), Libc.DestroyAttributes(attributes));
        Array.ForEach([.. arguments, .. variables], Marshal.FreeCoTaskMem);
        return refusal;
    }

    private bool Reap()
    {
        if (exitCode is null && Libc.WaitForChild(id, out var status, Libc.NoHang | Libc.AlsoSuspended) is not 0 and var found)
        {
            // The low bits hold the signal that ended it, or 0x7F with the one that suspended it above them.
            var signal = status & 0x7F;
            WantsTerminal = signal == 0x7F && (status >> 8) is Libc.TerminalInputSignal or Libc.TerminalOutputSignal;
            exitCode = found < 0 ? -1 : signal == 0x7F ? null : signal == 0 ? (status >> 8) & 0xFF : 128 + signal;
        }

        return exitCode is not null;
    }
}
