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
        var problem = tuning.Ready.Problem with { Name = "Penalties for the breast cancer data", XNames = training.Names, YNames = training.Names };
        var watcher = new RunWatcher();
        var options = watcher.Watch(new SolveOptions
        {
            MaxEvaluations = given.GetValue(SharedOptions.MaxEvaluations),
            Seed = given.GetValue(SharedOptions.Seed) ?? 0,
            Workers = given.GetValue(SharedOptions.Workers) ?? 1,
        });
        var result = Terminal.WithProgress(() => Bilevel.Solve(problem, options, cancellation), watcher.Status);
        var table = $"""
            One penalty for each of the 30 features of the breast cancer data, tuned from loss values alone.
            The follower fits {training.Targets.Count} rows, the leader scores {validation.Targets.Count}, and {test.Targets.Count} are held out.

                                before      after
            leader's cost   {tuning.Ready.Psi(problem.StartX),10:F4} {tuning.Ready.Psi(result.X),10:F4}
            validation loss {tuning.Loss(validation, problem.StartX),10:F4} {tuning.Loss(validation, result.X),10:F4}
            test loss       {tuning.Loss(test, problem.StartX),10:F4} {tuning.Loss(test, result.X),10:F4}
            evaluations     {0,10} {result.Evaluations,10:N0}

            The leader's cost, which the report shows, is the validation loss plus a weak pull of the log-penalties towards 0.
            The run closes {100 * (1 - tuning.Ready.RelativeGap(result.X)):F1}% of the gap to the minimum that exact gradients find.
            {result.Advice}
            """;
        return RunOutput.Finish(result, table, report);
    }
}
