using System.CommandLine;
using Zbo.Cluster;

namespace Zbo.Cli;

internal static class SolveCommand
{
    private static readonly Option<string?> Method = new Option<string?>("--method") { Description = "The method." }.AcceptOnlyFromAmong(MethodTables.Names);
    private static readonly Option<int?> BatchSize = SharedOptions.Bounded("--batch-size", "With a solver alone or with integers, how many x are tried at a time.", 1, Core.LayoutModule.MostInBatch);
    private static readonly Option<double?> MaxTime = SharedOptions.Bounded("--max-time", "The seconds after which no new evaluation starts.", 0.001, 1e9);
    private static readonly Option<long?> MaxResponses = SharedOptions.Bounded("--max-responses", "The most calls of the follower's own solver.", 1, long.MaxValue);
    private static readonly Option<double?> Target = SharedOptions.Bounded("--target", "Stop once the leader's value is known to be this good.", double.MinValue, double.MaxValue);
    private static readonly Option<string?> Trace = new("--trace") { Description = "Write a JSON line for each outer iteration to this file.", HelpName = "file" };
    private static readonly Option<bool> Json = new("--json") { Description = "Print the result as one JSON object." };
    private static readonly Option<string?> Checkpoint = new("--checkpoint") { Description = "Keep every evaluation in this file, and resume from it.", HelpName = "file" };
    private static readonly Option<string?> Record = new("--record") { Description = "Write a CSV row for each call to this file.", HelpName = "file" };
    private static readonly Option<string?> Reuse = new("--reuse") { Description = "Take the calls in this record, or the plans and values in this table, as made.", HelpName = "file" };
    private static readonly Option<string?> StartFrom = new("--start-from") { Description = "Begin at the answer in this checkpoint or JSON result.", HelpName = "file" };
    private static readonly Option<string?> Listen = new("--listen") { Description = "Evaluate nothing here, and wait for workers at this address.", HelpName = "host:port" };

    public static Command Definition() => ClusterOptions.AddTo(new("solve", "Solve the problem in a file.")
    {
        SharedOptions.Problem, SharedOptions.MaxEvaluations, MaxResponses, MaxTime, Target, SharedOptions.Seed, SharedOptions.Workers, BatchSize, Method, SharedOptions.Global,
        Trace, Record, Reuse, Json, Checkpoint, StartFrom, SharedOptions.Report, Listen,
    });

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var (path, report) = (given.GetValue(SharedOptions.Problem)!, given.GetValue(SharedOptions.Report));
        RunOutput.RequireDistinct(path, report, given.GetValue(Trace), given.GetValue(Record), given.GetValue(Reuse), given.GetValue(Checkpoint), given.GetValue(StartFrom));
        var file = ProblemFile.Load(path, Terminal.Warn);
        file = given.GetValue(StartFrom) is { } earlier ? file with { Problem = file.Problem.StartingFrom(ResultFile.Read(earlier)) } : file;
        var method = Chosen(given, file);
        RunOutput.RequireWritable(report);
        using var trace = given.GetValue(Trace) is { } tracePath ? new TraceFile(tracePath) : null;
        var watcher = new RunWatcher(trace);
        var options = watcher.Watch(file.Options with
        {
            Method = method,
            MaxEvaluations = given.GetValue(SharedOptions.MaxEvaluations) ?? file.Options.MaxEvaluations,
            MaxResponses = given.GetValue(MaxResponses) ?? file.Options.MaxResponses,
            Target = given.GetValue(Target) ?? file.Options.Target,
            MaxTime = given.GetValue(MaxTime) is { } seconds ? TimeSpan.FromSeconds(seconds) : file.Options.MaxTime,
            Seed = given.GetValue(SharedOptions.Seed) ?? file.Options.Seed,
            Workers = given.GetValue(SharedOptions.Workers) ?? file.Options.Workers,
            Checkpoint = given.GetValue(Checkpoint),
            Record = given.GetValue(Record),
            Reuse = given.GetValue(Reuse),
        });
        var result = given.GetValue(Listen) is { } address
            ? OnCluster(file, options, watcher, given, address, cancellation)
            : Locally(file, options, watcher, cancellation);
        return RunOutput.Finish(result, RunOutput.Shown(result, given.GetValue(Json)), report);
    }

    private static BilevelMethod Chosen(ParseResult given, ProblemFile file) => (given.GetValue(Method) is { } name ? file.Methods[name] : file.Options.Method) switch
    {
        AutoMethod auto => auto with { Search = given.GetValue(SharedOptions.Global) ? SearchKind.Global : auto.Search, BatchSize = given.GetValue(BatchSize) ?? auto.BatchSize },
        _ when given.GetValue(SharedOptions.Global) => throw new InputException("--global needs the auto method."),
        _ when given.GetValue(BatchSize) is not null => throw new InputException("--batch-size needs the auto method. A paper method's is batch_size in its own table."),
        var method => method,
    };

    private static BilevelResult Locally(ProblemFile file, SolveOptions options, RunWatcher watcher, CancellationToken cancellation)
    {
        var supervision = new Supervision(file.Program, Terminal.Warn, cancellation);
        BilevelResult result;
        using (var box = new BlackBox(supervision))
        {
            result = RunOutput.Watched(() => box.Confirmed(Bilevel.Solve(file.With(box), options, cancellation)), watcher.Status);
        }

        if (result.StopReason == StopReason.Failed && supervision.TakeErrors() is [_, ..] errors)
        {
            Terminal.Say(errors);
        }

        return result;
    }

    // A method of its own, so that a local run loads nothing of Orleans.
    private static BilevelResult OnCluster(ProblemFile file, SolveOptions options, RunWatcher watcher, ParseResult given, string address, CancellationToken cancellation)
    {
        var cluster = ClusterEvaluator.ListenAsync(file.Problem, ClusterOptions.Read(given, address), cancellation).GetAwaiter().GetResult();
        RunStatus Status()
        {
            var (status, workers) = (watcher.Status(), cluster.Workers);
            var busiest = workers.OrderByDescending(worker => worker.PerSecond).Take(4).Select(worker => $"{worker.Name} {worker.PerSecond:0.#}/s");
            var total = workers.Count == 0 ? "waiting for workers" : $"workers: {workers.Count} at {workers.Sum(worker => worker.PerSecond):0.#}/s";
            return status with { Details = [.. status.Details, total, .. busiest] };
        }

        try
        {
            Terminal.Say($"Listening for workers at {address}.");
            return RunOutput.Watched(() => Bilevel.Solve(file.Problem, options with { Evaluator = cluster }, cancellation), Status);
        }
        finally
        {
            foreach (var worker in cluster.Workers)
            {
                Terminal.Say($"Worker {worker.Name} made {Plural.Of(worker.Evaluations, "evaluation")}, {worker.PerSecond:0.#}/s.");
            }

            if (cluster.SecondCopies > 0)
            {
                Terminal.Say($"Second copies of slow, lost or failed points took {cluster.SecondCopies:N0} more calls than the result counts.");
            }

            cluster.DisposeAsync().AsTask().GetAwaiter().GetResult();
        }
    }
}
