using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>Which iterate a paper method answers with.</summary>
public enum AnswerKind
{
    /// <summary>The mean of the latest third to half of the iterates.</summary>
    TailAverage,

    /// <summary>The last iterate.</summary>
    Last,

    /// <summary>The theorems' iterate, drawn with probability proportional to its step.</summary>
    RandomIterate,
}

/// <summary>The parameters that the paper's two methods share. One that is left out is chosen from a measurement of the problem.</summary>
public abstract record PaperMethod : BilevelMethod
{
    private protected PaperMethod()
    {
    }

    /// <summary>The step in x, α.</summary>
    public Schedule? OuterStep { get; init; }

    /// <summary>The step in y, β.</summary>
    public Schedule? InnerStep { get; init; }

    /// <summary>The steps in y for each step in x, t.</summary>
    public Schedule? InnerIterations { get; init; }

    /// <summary>The directions in each estimate of the hypergradient, s.</summary>
    public Schedule? BatchSize { get; init; }

    /// <summary>The number of steps in x, N. By default the run goes on until another limit.</summary>
    public int? Iterations { get; init; }

    /// <summary>Which iterate is the answer.</summary>
    [JsonConverter(typeof(EnumName<AnswerKind>))]
    public AnswerKind Answer { get; init; }

    internal override int Revision => 3;

    private protected Core.Loops Loops => new(
        Given(OuterStep).Real,
        Given(InnerStep).Real,
        Given(InnerIterations).Counts,
        Given(BatchSize).Counts,
        CoreAdapter.Option(Iterations),
        Answer switch
        {
            AnswerKind.Last => Core.Output.Last,
            AnswerKind.RandomIterate => Core.Output.RandomIterate,
            _ => Core.Output.TailAverage,
        });

    internal PaperMethod Following(Core.Loops loops) => this with
    {
        OuterStep = loops.OuterStep.Invoke(0),
        InnerStep = loops.InnerStep.Invoke(0),
        InnerIterations = loops.InnerIterations.Invoke(0),
        BatchSize = loops.BatchSize.Invoke(0),
        Iterations = loops.Iterations?.Value,
        Answer = loops.Output.IsRandomIterate ? AnswerKind.RandomIterate : AnswerKind.TailAverage,
    };

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
    [
        ("OuterStep", OuterStep), ("InnerStep", InnerStep), ("InnerIterations", InnerIterations),
        ("BatchSize", BatchSize), ("Iterations", Iterations), ("Answer", Answer),
    ];

    internal sealed override Core.Scheme<object> Create(Core.Problem problem, FSharpList<Core.Recalled> earlier, Core.Layout layout, Core.Variables variables, Core.Key key) =>
        OnCostsAlone(own => Create(own, key), problem, layout, variables);

    private protected abstract Core.Scheme<object> Create(Core.Problem problem, Core.Key key);

    /// <summary>A parameter as the core takes it, where 0 means that it is left out.</summary>
    private protected static double Given(double? value, [CallerArgumentExpression(nameof(value))] string name = "") =>
        value is { } number ? Core.Schedule.positive(name, number) : 0;

    private protected static Schedule Given(Schedule? value, [CallerArgumentExpression(nameof(value))] string name = "") =>
        Given(value?.At(0), name) > 0 ? value! : 0;
}

/// <summary>The paper's Algorithm 3: first differences only, and O((n + m)/ε²) evaluations.</summary>
public sealed record PenaltyMethod : PaperMethod
{
    /// <summary>The weight of the follower's cost, λ.</summary>
    public double? Penalty { get; init; }

    /// <summary>The radius of probes in x, η.</summary>
    public double? RadiusX { get; init; }

    /// <summary>The radius of probes in y, μ.</summary>
    public double? RadiusY { get; init; }

    /// <inheritdoc/>
    public override string Name => "penalty";

    private protected override Core.Scheme<object> Create(Core.Problem problem, Core.Key key) =>
        SchemeOf(Core.Penalty.create(new Core.PenaltySettings(Loops, Given(Penalty), Given(RadiusX), Given(RadiusY)), problem, key));

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
        [.. base.Settings(), ("Penalty", Penalty), ("RadiusX", RadiusX), ("RadiusY", RadiusY)];
}

/// <summary>The paper's Algorithm 2: second differences, with Algorithm 1 for the inverse Hessian.</summary>
public sealed record HessianMethod : PaperMethod
{
    /// <summary>The paper's baseline, which has a batch of one.</summary>
    public static HessianMethod Zdsbaf { get; } = new() { BatchSize = 1 };

    /// <summary>Algorithm 1's step, γ.</summary>
    public Schedule? InverseStep { get; init; }

    /// <summary>Algorithm 1's length, T.</summary>
    public Schedule? InverseIterations { get; init; }

    /// <summary>The radius of the leader's probes in x, η₁.</summary>
    public double? UpperRadiusX { get; init; }

    /// <summary>The radius of the leader's probes in y, μ₁.</summary>
    public double? UpperRadiusY { get; init; }

    /// <summary>The radius of the follower's probes in x, η₂.</summary>
    public double? LowerRadiusX { get; init; }

    /// <summary>The radius of the follower's probes in y, μ₂.</summary>
    public double? LowerRadiusY { get; init; }

    /// <inheritdoc/>
    public override string Name => "hessian";

    private protected override Core.Scheme<object> Create(Core.Problem problem, Core.Key key)
    {
        var settings = new Core.HessianSettings(
            Loops,
            Given(InverseStep).Real,
            Given(InverseIterations).Counts,
            Tuple.Create(Given(UpperRadiusX), Given(UpperRadiusY)),
            Tuple.Create(Given(LowerRadiusX), Given(LowerRadiusY)));
        return SchemeOf(Core.Hessian.create(settings, problem, key));
    }

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
    [
        .. base.Settings(), ("InverseStep", InverseStep), ("InverseIterations", InverseIterations),
        ("UpperRadiusX", UpperRadiusX), ("UpperRadiusY", UpperRadiusY), ("LowerRadiusX", LowerRadiusX), ("LowerRadiusY", LowerRadiusY),
    ];
}
