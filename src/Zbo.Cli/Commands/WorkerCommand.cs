using System.CommandLine;
using Zbo.Cluster;

namespace Zbo.Cli;

internal static class WorkerCommand
{
    private static readonly Option<string> Join = new("--join") { Description = "The solver's address.", HelpName = "host:port", Required = true };
    private static readonly Option<double?> Patience = SharedOptions.Bounded("--patience", "The seconds to wait for a solver that is not there; 3600 by default.", 0, 1e9);

    public static Command Definition() =>
        ClusterOptions.AddTo(new("worker", "Evaluate for a solver that listens elsewhere, until its run ends.") { SharedOptions.Problem, Join, SharedOptions.Workers, Patience });

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var file = ProblemFile.Load(given.GetValue(SharedOptions.Problem)!, Terminal.Warn);
        var settings = ClusterOptions.Read(given, given.GetValue(Join)!);
        settings = settings with { Patience = given.GetValue(Patience) is { } seconds ? TimeSpan.FromSeconds(seconds) : settings.Patience };
        using var ended = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        var supervision = new Supervision(file.Program, Terminal.Warn, ended.Token);
        using var box = new BlackBox(supervision);
        try
        {
            var count = ClusterWorker.RunAsync(file.With(box), settings, given.GetValue(SharedOptions.Workers) ?? file.Options.Workers, cancellation).GetAwaiter().GetResult();
            Terminal.Say($"The run has ended. This worker made {Plural.Of(count, "evaluation")}.");
            return ExitCode.Answer;
        }
        catch (ClusterException error)
        {
            Terminal.Say("Error: " + error.Message);
            return error.IsRefusal ? ExitCode.BadInput : ExitCode.Failed;
        }
        finally
        {
            // A copy of another worker's point may still be running.
            ended.Cancel();
            if (supervision.TakeErrors() is [_, ..] errors)
            {
                Terminal.Say(errors);
            }
        }
    }
}
