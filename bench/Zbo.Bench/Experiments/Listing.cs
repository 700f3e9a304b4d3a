namespace Zbo.Bench;

/// <summary>The paper's methods with every parameter given, so that a run follows the listing and measures nothing.</summary>
internal static class Listing
{
    public static PenaltyMethod Penalty { get; } = new() { OuterStep = 0.1, InnerStep = 0.01, InnerIterations = 64, BatchSize = 100, Penalty = 100, RadiusX = 1e-5, RadiusY = 1e-5 };

    public static HessianMethod Hessian { get; } = new()
    {
        OuterStep = 0.1,
        InnerStep = 0.01,
        InnerIterations = 64,
        BatchSize = 100,
        InverseStep = 1e-4,
        InverseIterations = 256,
        UpperRadiusX = 1e-5,
        UpperRadiusY = 1e-5,
        LowerRadiusX = 1e-4,
        LowerRadiusY = 1e-4,
    };
}
