using System.Diagnostics;
using System.Text.Json;

namespace Zbo.Bench;

/// <summary>What the tool adds to an external program's own time, and how fast it starts.</summary>
internal static class ToolCost
{
    private const int Calls = 300_000;

    public static void Print()
    {
        var folder = Directory.CreateTempSubdirectory("zbo-bench-");
        var file = Path.Combine(folder.FullName, "problem.toml");
        File.WriteAllText(file, $"command = {JsonSerializer.Serialize(Processes.Bench("echo"))}\nmethod = \"penalty\"\n[x]\nsize = 10\nstart = 0.123456789\n[y]\nsize = 10\nstart = 0.987654321\n");
        double Solve(int budget) => Processes.Run(Processes.Tool("solve", file, "--json", "--max-evaluations", $"{budget}")).Seconds;
        var through = Scoring.Median(Enumerable.Range(0, 3).Select(_ => (Solve(Calls + 1000) - Solve(1000)) / Calls * 1e6));
        var bare = Scoring.Median(Enumerable.Range(0, 3).Select(_ => RoundTrip()));
        folder.Delete(recursive: true);
        Console.WriteLine($"An evaluation through zbo takes {through:F1} µs, and a bare round trip to the same program {bare:F1} µs: zbo's share is {through - bare:F1} µs.");
        Console.WriteLine($"zbo --version takes {Scoring.Median(Enumerable.Range(0, 11).Select(_ => Processes.Run(Processes.Tool("--version")).Seconds)):F3} s.");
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

    private static double RoundTrip()
    {
        using var program = Processes.Start(Processes.Bench("echo"));
        byte[] request = [.. Enumerable.Repeat((byte)'1', 450), (byte)'\n'], reply = new byte[19];
        var started = 0L;
        for (var call = -1000; call < Calls; call++)
        {
            started = call == 0 ? Stopwatch.GetTimestamp() : started;
            program.StandardInput.BaseStream.Write(request);
            program.StandardOutput.BaseStream.ReadExactly(reply);
        }

        var each = Stopwatch.GetElapsedTime(started).TotalMicroseconds / Calls;
        program.StandardInput.Close();
        return each;
    }
}
