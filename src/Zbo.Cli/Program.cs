using System.CommandLine;
using System.Diagnostics;
using System.Runtime.InteropServices;
using Zbo;
using Zbo.Cli;

var root = new Command("zbo", "Bilevel optimisation of black boxes.")
{
    new System.CommandLine.Help.HelpOption(),
    new VersionOption(),
    Runnable(SolveCommand.Definition(), SolveCommand.Run),
    Runnable(EvaluateCommand.Definition(), EvaluateCommand.Run),
    Runnable(DemoCommand.Definition(), DemoCommand.Run),
    Runnable(InitCommand.Definition(), InitCommand.Run),
    Runnable(CheckCommand.Definition(), CheckCommand.Run),
    Runnable(ReportCommand.Definition(), ReportCommand.Run),
    Runnable(WorkerCommand.Definition(), WorkerCommand.Run),
};
var parsed = root.Parse(args.Length == 0 ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
var mistake = SharedOptions.MissingValue(parsed) ?? (parsed.Action is System.CommandLine.Invocation.ParseErrorAction ? parsed.Errors[0].Message : null);
if (mistake is null)
{
    return parsed.Invoke(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}

Terminal.Say($"Error: {mistake} See zbo --help.");
return ExitCode.BadInput;

static Command Runnable(Command command, Func<ParseResult, CancellationToken, int> run)
{
    command.SetAction(given => Guarded(given, run));
    return command;
}

// Turns signals into a cancellation and known errors into a line.
static int Guarded(ParseResult given, Func<ParseResult, CancellationToken, int> run)
{
    var interrupted = new CancellationTokenSource();
    var sinceFirst = new Stopwatch();
    void Interrupt(PosixSignalContext signal)
    {
        // A wrapper such as timeout sends its one signal twice within a moment.
        if (signal.Signal == PosixSignal.SIGINT && sinceFirst.ElapsedMilliseconds > 100)
        {
            Environment.Exit(ExitCode.Interrupted);
        }

        signal.Cancel = true;
        sinceFirst.Start();
        interrupted.Cancel();
    }

    using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Interrupt);
    using var onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Interrupt);
    using var onHangUp = PosixSignalRegistration.Create(PosixSignal.SIGHUP, Interrupt);
    using var onQuit = PosixSignalRegistration.Create(PosixSignal.SIGQUIT, Interrupt);
    Libc.KeepExitCodes();

    // A native provider that the machine happens to have would round differently, and a checkpoint would not replay.
    MathNet.Numerics.Control.UseManaged();
    try
    {
        return run(given, interrupted.Token);
    }
    catch (OperationCanceledException) when (interrupted.IsCancellationRequested)
    {
        return ExitCode.Interrupted;
    }
    catch (Exception error) when (error is ArgumentException or BlackBoxException or IOException or UnauthorizedAccessException)
    {
        Terminal.Say("Error: " + error.Message);
        return error is ArgumentException or CheckpointException ? ExitCode.BadInput : ExitCode.Failed;
    }
}
