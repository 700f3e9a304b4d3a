using System.CommandLine;
using Zbo.Problems;

namespace Zbo.Cli;

internal static class DemoCommand
{
    public static Command Definition() =>
        new("demo", "Tune 30 penalties of a logistic regression on the breast cancer data, from loss values alone.")
        {
            SharedOptions.MaxEvaluations, SharedOptions.Seed, SharedOptions.Workers, SharedOptions.Report,
        };

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var report = given.GetValue(SharedOptions.Report);
        RunOutput.RequireWritable(report);
        var (training, validation, test) = LogisticPenalties.BreastCancerSplit(seed: 1);
        var tuning = new LogisticPenalties(training, validation);
        var problem = tuning.Ready.Problem with { XNames = training.Names, YNames = training.Names };
        using var watcher = new RunWatcher(null);
        var options = new SolveOptions
        {
            MaxEvaluations = given.GetValue(SharedOptions.MaxEvaluations),
            Seed = given.GetValue(SharedOptions.Seed) ?? 0,
            Workers = given.GetValue(SharedOptions.Workers) ?? 1,
            Progress = watcher,
        };
        var result = Terminal.WithProgress(() => Bilevel.Solve(problem, options, cancellation), watcher.Status);
        Console.WriteLine($"""
            One penalty for each of the 30 features of the breast cancer data, tuned from loss values alone.
            The follower fits {training.Targets.Count} rows, the leader scores {validation.Targets.Count}, and {test.Targets.Count} are held out.

                                before      after
            validation loss {tuning.Loss(validation, problem.StartX),10:F4} {tuning.Loss(validation, result.X),10:F4}
            test loss       {tuning.Loss(test, problem.StartX),10:F4} {tuning.Loss(test, result.X),10:F4}
            evaluations     {0,10} {result.Evaluations,10:N0}

            That closes {100 * (1 - tuning.Ready.RelativeGap(result.X)):F1}% of the gap to the minimum that exact gradients find.
            {result.Advice}
            """);
        RunOutput.SaveReport(result, report);
        return RunOutput.CodeFor(result);
    }
}
