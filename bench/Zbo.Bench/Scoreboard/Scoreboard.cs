using System.Collections.Concurrent;

namespace Zbo.Bench;

/// <summary>Auto on the problem set in every way of stating it, beside a stored baseline. It is quick enough to run after each change to the solver.</summary>
internal static class Scoreboard
{
    private static readonly string BaselineFile = Path.Combine("bench", "scoreboard.tsv");

    /// <summary>Runs the suites whose names start so, or all. False if a run says something untrue that it did not in the baseline.</summary>
    public static bool Run(string[] suites)
    {
        var baseline = File.ReadLines(BaselineFile).Select(Outcome.Parse).ToDictionary(one => (one.Suite, one.Name));
        var runs = Outcomes(suites).Select(now => (Now: now, Before: baseline.GetValueOrDefault((now.Suite, now.Name), now with { Trace = "" }))).ToList();
        Console.WriteLine("Each figure has the baseline's in brackets. Evaluations are geometric means; those to the target are over the runs that both solved.\n");
        Console.WriteLine($"{"Suite",-22}{"Runs",5}{"Solved",12}{"Untrue",9}{"To the target",19}{"To the stop",19}{"Same points",13}");
        foreach (var suite in runs.GroupBy(run => run.Now.Suite))
        {
            Console.WriteLine(Row(suite.Key, [.. suite]));
        }

        Console.WriteLine(Row("all", runs));
        foreach (var (now, before) in runs.Where(run => run.Now.Untruth.Length > 0 || run.Now.IsSolved != run.Before.IsSolved))
        {
            var change = now.IsSolved == before.IsSolved ? "" : now.IsSolved ? " now solved" : " no longer solved";
            Console.WriteLine($"{now.Suite}: {now.Name}:{change}{(now.Untruth.Length > 0 ? $" untrue ({now.Untruth})" : "")}");
        }

        return runs.All(run => run.Now.Untruth.Length == 0 || run.Now.Untruth == run.Before.Untruth);
    }

    public static void SaveBaseline() => File.WriteAllLines(BaselineFile, Outcomes([]).Select(one => one.ToString()));

    private static List<Outcome> Outcomes(string[] suites)
    {
        var entries = Lineup.All().Where(entry => suites.Length == 0 || suites.Any(name => entry.Suite.StartsWith(name, StringComparison.Ordinal))).ToList();
        return [.. Partitioner.Create(entries, loadBalance: true).AsParallel().AsOrdered().Select(Outcome.Of)];
    }

    private static string Row(string name, List<(Outcome Now, Outcome Before)> runs)
    {
        var solved = runs.Where(run => run.Now.IsSolved && run.Before.IsSolved).ToList();
        static string Both(List<(Outcome Now, Outcome Before)> some, Func<IEnumerable<Outcome>, double> figure) =>
            $"{figure(some.Select(run => run.Now)):N0} ({figure(some.Select(run => run.Before)):N0})";
        return $"{name,-22}{runs.Count,5}{Both(runs, all => all.Count(one => one.IsSolved)),12}{Both(runs, all => all.Count(one => one.Untruth.Length > 0)),9}"
            + $"{Both(solved, all => Scoring.GeometricMean(all.Select(one => one.ToTarget))),19}{Both(runs, all => Scoring.GeometricMean(all.Select(one => (double)one.ToStop))),19}"
            + $"{runs.Count(run => run.Now.Trace == run.Before.Trace),13}";
    }
}
