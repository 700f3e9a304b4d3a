using System.CommandLine;
using System.Diagnostics;

namespace Zbo.Cli;

internal static class CheckCommand
{
    // With no timeout in the file, a program that never flushes must not hang the very command that looks for that.
    private static readonly TimeSpan DefaultTimeout = TimeSpan.FromSeconds(15);

    public static Command Definition() =>
        new("check", "Make a few calls to a black box, and report their time, its noise and any protocol mistake.") { SharedOptions.Problem };

    public static int Run(ParseResult given, CancellationToken cancellation)
    {
        var file = ProblemFile.Load(given.GetValue(SharedOptions.Problem)!, Terminal.Warn);

        // What solve would refuse is refused here too.
        new BilevelSession(file.Problem, file.Options).Dispose();
        bool isAnswering;
        var supervision = new Supervision(file.Program with { Timeout = file.Program.Timeout ?? DefaultTimeout }, Terminal.Warn, cancellation);
        using (var box = new BlackBox(supervision))
        {
            var (x, y) = NearStart(file.Problem);
            isAnswering = Examine(box, Level.Upper, file.Problem, x, y)
                && (file.Problem is { Follower: FollowerKind.Solver } or { IsWorstCase: true, LowerConstraints.Count: 0 } || Examine(box, Level.Lower, file.Problem, x, y))
                && (file.Problem.Follower == FollowerKind.Cost || ExamineSolver(box, file.Problem));
            if (!isAnswering)
            {
                var advice = file.Program.Timeout is null ? " If it needs more than 15 s, set timeout in the problem file." : "";
                Terminal.Warn($"The black box gave no finite number.{advice}\n{supervision.TakeErrors()}".TrimEnd());
            }
        }

        if (supervision.LastChatter is { } line)
        {
            Console.WriteLine($"Lines that are not answers were skipped, the last '{Summary.Plain(line, 80)}'.");
        }

        var isReady = isAnswering && !supervision.HasWarned("stray");
        Console.WriteLine(isReady ? $"No {(supervision.HasWarned("several") ? "other " : "")}protocol mistake was found." : "The black box is not ready.");
        return isReady ? ExitCode.Answer : ExitCode.Failed;
    }

    /// <summary>The first point that Auto would try off the start, where noise and rounding often do not show.</summary>
    private static (double[] X, double[] Y) NearStart(BilevelProblem problem)
    {
        using var session = new BilevelSession(new BilevelProblem(problem.StartX, problem.StartY)
        {
            XSet = problem.XSet,
            YSet = problem.YSet,
            XScale = problem.XScale,
            YScale = problem.YScale,
            XLogarithmic = problem.XLogarithmic,
            YLogarithmic = problem.YLogarithmic,
        });
        session.Tell([0, 0]);
        var point = session.Ask()[0];
        var core = CoreAdapter.ToCore(problem);
        var variables = CoreAdapter.VariablesOf(problem, core);
        double[] moved = [.. point.X.Select((entry, i) => variables.Leaders.ElementAtOrDefault(i)?.Takes.IsReal == false ? problem.StartX[i] : entry)];
        return (problem.IsDiscrete || !problem.XLimits.IsEmpty ? Core.VariablesModule.nearest(core, variables, moved) : moved,
            [.. point.Y.Select((entry, i) => variables.Followers.ElementAtOrDefault(i)?.Takes.IsReal == false ? problem.StartY[i] : entry)]);
    }

    private static bool Examine(BlackBox box, Level level, BilevelProblem problem, double[] x, double[] y)
    {
        List<double[]> replies = [];
        bool TryCall(string where, double[] atX, double[] atY, int seed, List<double> values)
        {
            var since = Stopwatch.GetTimestamp();
            replies.Add(box.Evaluate(level, atX, atY, seed));
            values.Add(replies[^1][0]);
            Console.WriteLine($"{RequestText.Name(level)}  {where,-14} seed {seed}  {values[^1],-24} {Stopwatch.GetElapsedTime(since).TotalMilliseconds,9:N1} ms");
            return replies[^1].All(double.IsFinite);
        }

        List<double> repeated = [], reseeded = [];
        if (!TryCall("at the start", [.. problem.StartX], [.. problem.StartY], 1, [])
            || !new[] { 1, 1, 1 }.All(seed => TryCall("near the start", x, y, seed, repeated))
            || !new[] { 2, 3, 4 }.All(seed => TryCall("near the start", x, y, seed, reseeded)))
        {
            return false;
        }

        List<double> all = [.. repeated.Distinct(), .. reseeded];
        var deviation = MathNet.Numerics.Statistics.Statistics.StandardDeviation(all);
        var digits = all.Max(value => $"{value}".Split('E')[0].Replace(".", "").Trim('-', '0').Length);
        Console.WriteLine("  " + (repeated.Distinct().Count() > 1 ? $"Noise of about {deviation:G2} that the seed does not replay. Using the seed would save many evaluations."
            : all.Distinct().Count() > 1 ? $"Noise of about {deviation:G2} that the seed replays."
            : "No noise.") + (digits is > 2 and < 12 ? $" The values have {digits} digits; printing all 17 saves evaluations." : ""));
        DescribeConstraints(problem.ConstraintsOf(level), replies);
        return true;
    }

    private static bool ExamineSolver(BlackBox box, BilevelProblem problem)
    {
        List<double[]> answers = [];
        foreach (var seed in new[] { 1, 2 })
        {
            var since = Stopwatch.GetTimestamp();
            answers.Add(box.Evaluate(Level.Respond, [.. problem.StartX], [.. problem.StartY], seed));
            Console.WriteLine($"respond at the start  seed {seed}  {Summary.Vector(answers[^1], null)}  {Stopwatch.GetElapsedTime(since).TotalMilliseconds:N1} ms");
        }

        // The gate knows what it takes for a failure.
        using var session = new BilevelSession(problem);
        session.TellReply(0, answers[0]);
        var isTaken = session.Result.FailedEvaluations == 0;
        Console.WriteLine("  " + (Core.Ledger.isRuledOut(answers[0][0]) ? "The follower has no answer at the start, so a run will look for another." : !isTaken ? "The answer is not finite, or lies outside the bounds of y." : answers[0].SequenceEqual(answers[1]) ? "The answers are the same." : "The answers differ, so the solver is noisy."));
        return isTaken;
    }

    /// <summary>The first reply is from the start, and the others from one point near it.</summary>
    private static void DescribeConstraints(Constraints constraints, List<double[]> replies)
    {
        for (var k = 0; k < constraints.Count; k++)
        {
            var (value, isEquality) = (replies[0][k + 1], k >= constraints.Inequalities);
            var name = constraints.Names?[k] ?? (isEquality ? $"equality {k - constraints.Inequalities}" : $"constraint {k}");
            var state = (isEquality ? Math.Abs(value) : value) <= 1e-9 ? "holds" : "does not hold, which a start need not";
            var noise = replies.Skip(1).Select(reply => reply[k + 1]).Distinct().Count() > 1 ? " It is noisy, so it will hold in the mean." : "";
            Console.WriteLine($"  {Summary.Plain(name, 60)} is {value:G6} at the start, and {state}.{noise}");
        }
    }
}
