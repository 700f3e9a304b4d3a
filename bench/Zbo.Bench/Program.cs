using Zbo.Bench;

switch (args)
{
    case ["scoreboard", "--save"]:
        Scoreboard.SaveBaseline();
        break;
    case ["scoreboard", .. var suites]:
        return Scoreboard.Run(suites) ? 0 : 1;
    case ["evaluations"]:
        DocPage.Write("evaluations", EvaluationTable.Table([], withRivals: true));
        break;
    case ["evaluations" or "auto", .. var names]:
        DocPage.Show(EvaluationTable.Table(names, withRivals: args[0] == "evaluations"));
        break;
    case ["global"]:
        DocPage.Write("global", GlobalTable.Table(Enumerable.Range(1, 8)));
        break;
    case ["global", .. var numbers]:
        DocPage.Show(GlobalTable.Table(numbers.Select(int.Parse)));
        break;
    case ["coverage"]:
        var (table, holds) = Coverage.Measure();
        DocPage.Write("coverage", table);
        return holds ? 0 : 1;
    case ["large"]:
        DocPage.Write("large", LargeProblem.Table(600_000));
        break;
    case ["large", var budget]:
        DocPage.Show(LargeProblem.Table(long.Parse(budget)));
        break;
    case ["experiments", .. var flags] when flags is [] or ["--quick"]:
        Experiments.Run(isQuick: flags.Length > 0);
        break;
    case ["scale"]:
        DocPage.Write("scale", Scaling.Table());
        break;
    case ["scale", var method, var size, var budget]:
        Scaling.Measure(method, int.Parse(size), long.Parse(budget));
        break;
    case ["constraints"]:
        DocPage.Write("constraints", ConstrainedTime.Table());
        break;
    case ["solver"]:
        DocPage.Write("solver", SolverTime.Table());
        break;
    case ["calls"]:
        DocPage.Write("calls", FewCalls.Table());
        break;
    case ["tool"]:
        DocPage.Write("tool", ToolCost.Table());
        break;
    case ["cluster"]:
        DocPage.Write("cluster", ClusterSpeed.Table());
        break;
    case ["cluster-worker", var address]:
        ClusterSpeed.Work(address);
        break;
    case ["echo"]:
        ToolCost.Echo();
        break;
    case [] or ["timings"]:
        DocPage.Write("timings", Timings.Table(""));
        break;
    case ["--filter", var name]:
        DocPage.Show(Timings.Table(name));
        break;
    default:
        Console.Error.WriteLine("Usage: bench [scoreboard [--save | SUITE...] | timings | --filter CLASS | evaluations | auto | global | coverage | large | scale | constraints | solver | calls | tool | cluster | experiments [--quick]]");
        return 2;
}

return 0;
