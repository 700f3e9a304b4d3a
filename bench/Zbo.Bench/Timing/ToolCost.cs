using System.Diagnostics;

namespace Zbo.Bench;

/// <summary>What the tool adds to an external program's own time, and how fast it starts.</summary>
internal static class ToolCost
{
    private const int Calls = 30_000;

    public static IEnumerable<string> Table()
    {
        // Wall time here is mostly the system waking two processes in turn, so the measure is this process's own processor time.
        var spec = new Cli.ProgramSpec(Processes.Bench("echo"), Processes.Bench("echo"), Environment.CurrentDirectory, IsOneShot: false, Timeout: null);
        using var box = new Cli.BlackBox(new Cli.Supervision(spec, Console.WriteLine, CancellationToken.None));
        double[] start = [.. Enumerable.Range(2, 10).Select(i => Math.Sqrt(i + 0.5))];
        var problem = new BilevelProblem((x, y, seed) => box.Evaluate(Level.Upper, x, y, seed)[0], (x, y, seed) => box.Evaluate(Level.Lower, x, y, seed)[0], start, start);
        using var program = Processes.Start(Processes.Bench("echo"));
        void Solve() => Bilevel.Solve(problem, new SolveOptions { Method = Listing.Penalty, MaxEvaluations = Calls });
        var pairs = Enumerable.Range(0, 4).Select(_ => (Through: Microseconds(Solve), Bare: Microseconds(() => RoundTrips(program)))).ToList()[1..];
        program.StandardInput.Close();
        var (through, bare) = (pairs.Average(pair => pair.Through), pairs.Average(pair => pair.Bare));
        yield return $"Processor time for an evaluation: {through:F1} µs through zbo, {bare:F1} µs for a bare write and read. Zbo's own share is {through - bare:F1} µs.";
        yield return $"`zbo --version` takes {Scoring.Median(Enumerable.Range(0, 11).Select(_ => Processes.Run(Processes.Tool("--version")).Seconds)):F2} s.";
    }

    /// <summary>The quickest black box: a number for every line.</summary>
    public static void Echo()
    {
        using Stream input = Console.OpenStandardInput(), output = Console.OpenStandardOutput();
        var buffer = new byte[4096];
        for (int read; (read = input.Read(buffer)) > 0;)
        {
            for (var lines = buffer.AsSpan(0, read).Count((byte)'\n'); lines > 0; lines--)
            {
                output.Write("1.2345678901234567\n"u8);
            }
        }
    }

    private static double Microseconds(Action calls)
    {
        var before = Environment.CpuUsage.TotalTime;
        calls();
        return (Environment.CpuUsage.TotalTime - before).TotalMicroseconds / Calls;
    }

    private static void RoundTrips(Process program)
    {
        byte[] request = [.. Enumerable.Repeat((byte)'1', 450), (byte)'\n'], reply = new byte[19];
        for (var call = 0; call < Calls; call++)
        {
            program.StandardInput.BaseStream.Write(request);
            program.StandardOutput.BaseStream.ReadExactly(reply);
        }
    }
}
