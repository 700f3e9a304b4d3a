using System.CommandLine;

namespace Zbo.Cli;

internal static class EvaluateCommand
{
    private static readonly Argument<string> Plans = new("plans") { Description = "A file with one x in each row. A choice is its word." };
    private static readonly Option<bool> Json = new("--json") { Description = "Print a JSON line for each plan." };
    private static readonly Option<bool> Hypergradient = new("--hypergradient") { Description = "Also measure the slope of the leader's value in each variable, which takes more calls." };

    public static Command Definition() => new("evaluate", "Find the follower's answer, the leader's value and the constraints for plans of your own.")
    {
        SharedOptions.Problem, Plans, SharedOptions.MaxEvaluations, SharedOptions.Seed, SharedOptions.Workers, SharedOptions.Global, Hypergradient, Json,
    };

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var file = ProblemFile.Load(given.GetValue(SharedOptions.Problem)!, Terminal.Warn);
        var plans = Read(given.GetValue(Plans)!, file.Problem);
        var auto = (AutoMethod)file.Methods["auto"];
        var options = file.Options with
        {
            Method = given.GetValue(SharedOptions.Global) ? auto with { Search = SearchKind.Global } : auto,
            MaxEvaluations = given.GetValue(SharedOptions.MaxEvaluations) ?? file.Options.MaxEvaluations,
            Seed = given.GetValue(SharedOptions.Seed) ?? file.Options.Seed,
            Workers = given.GetValue(SharedOptions.Workers) ?? file.Options.Workers,
        };
        var isGlobal = options.Method is AutoMethod { IsGlobal: true };
        if (given.GetValue(Hypergradient) && (isGlobal || file.Problem.IsWorstCase))
        {
            throw new InputException("--hypergradient follows the follower's nearest optimum, so it cannot be combined with a global search or a worst case.");
        }

        if (isGlobal)
        {
            RequireSearchable(file.Problem, plans[0].X, options);
        }

        var supervision = new Supervision(file.Program, Terminal.Warn, cancellation);
        using var box = new BlackBox(supervision);
        Func<BilevelProblem, IEnumerable<double>, SolveOptions, CancellationToken, BilevelResult> value = given.GetValue(Hypergradient) ? Bilevel.Hypergradient : Bilevel.Respond;
        var code = ExitCode.Answer;
        foreach (var plan in plans.TakeWhile(_ => !cancellation.IsCancellationRequested))
        {
            var watcher = new RunWatcher();
            var result = RunOutput.Watched(() => box.Confirmed(value(file.With(box), plan.X, watcher.Watch(options), cancellation)), watcher.Status);
            var hasFailed = result.StopReason is StopReason.Failed or StopReason.Diverged;
            if (hasFailed)
            {
                Terminal.Say($"Error: the plan on line {plan.Line} has no value. {result.Advice}\n{supervision.TakeErrors()}".TrimEnd());
            }

            // The last value that a failed run saw belongs to a y that is not the follower's answer.
            var shown = hasFailed ? result with { UpperValue = double.NaN, UpperValueMargin = null } : result;
            code = Terminal.TryPrint(given.GetValue(Json) ? shown.ToJson() : Summary.OfPlan(Title(plan), shown)) && !hasFailed ? code : ExitCode.Failed;
        }

        return cancellation.IsCancellationRequested ? ExitCode.Interrupted : code;
    }

    private static string Title(Plan plan) => $"The plan on line {plan.Line}" + (plan.Note.Length > 0 ? $" ({Summary.Plain(plan.Note, 80)})" : "");

    /// <summary>The plans, each checked before any is paid for.</summary>
    private static List<Plan> Read(string path, BilevelProblem problem)
    {
        var plans = PlanColumns.Read(path, problem, Terminal.Warn);
        foreach (var plan in plans)
        {
            try
            {
                (problem with { StartX = plan.X }).Validate();
            }
            catch (ArgumentException error)
            {
                throw new InputException($"{path}, line {plan.Line}: the problem does not allow this x. {error.Message.Replace("startX", "x").Replace("XSet", "its set")}");
            }
        }

        return plans;
    }

    /// <summary>Refuses a global search that could only be local. With x held, only y needs bounds.</summary>
    private static void RequireSearchable(BilevelProblem problem, double[] x, SolveOptions options) =>
        new BilevelSession(problem with { StartX = x, XSet = FeasibleSet.Box(x, x) }, options).Dispose();
}
