namespace Zbo.Verification

open MathNet.Numerics.Statistics

/// One measurement set against one prediction.
type Finding = {
    /// How the prediction is to be read: =, ≤ or ≥. One claim may make comparisons of each kind.
    Relation: string
    /// What the mathematics says.
    Predicted: float
    /// What was measured.
    Measured: float
    /// The measurement's distance from the prediction as a share of what is allowed: the claim fails above 1.
    Strain: float
}

/// Comparing measurements with predictions.
[<RequireQualifiedAccess>]
module Finding =
    /// The standard errors that a mean may be from its prediction. One that is close to normal is further once in 4e11,
    /// which leaves a wide margin for heavy tails and for many comparisons.
    [<Literal>]
    let Errors = 7.0

    /// The mean, and its allowance. `most` caps that, and comes from the case alone, so that wild samples cannot widen it.
    let private meanAndAllowance (most: float) (samples: float[]) : float * float =
        let struct (mean, deviation) = Statistics.MeanStandardDeviation samples
        mean, min most (Errors * deviation / sqrt (float samples.Length))

    /// The measurement is within the allowance of the prediction.
    let near (allowance: float) (predicted: float) (measured: float) : Finding = {
        Relation = "="
        Predicted = predicted
        Measured = measured
        Strain = abs (measured - predicted) / allowance
    }

    /// The samples' mean is the prediction. `deviation` is about the most that one sample can have, by the mathematics.
    /// The small constant is for rounding in the differences.
    let meanIs (deviation: float) (predicted: float) (samples: float[]) : Finding =
        let mean, allowance = meanAndAllowance (Errors * deviation / sqrt (float samples.Length)) samples
        near (allowance + 1e-7 * (1.0 + abs predicted)) predicted mean

    /// The measurement is at most a positive bound.
    let atMost (bound: float) (measured: float) : Finding = {
        Relation = "≤"
        Predicted = bound
        Measured = measured
        Strain = if measured <= 0.0 then 0.0 else measured / bound
    }

    /// The measurement is at least a positive bound.
    let atLeast (bound: float) (measured: float) : Finding = {
        Relation = "≥"
        Predicted = bound
        Measured = measured
        Strain = if measured > 0.0 then bound / measured else infinity
    }

    /// The samples' mean is at most the bound, as far as their error can tell, and never more than `slack` above it.
    let meanAtMostBy (slack: float) (bound: float) (samples: float[]) : Finding =
        let mean, allowance = meanAndAllowance slack samples
        { atMost bound mean with Strain = mean / (bound + allowance) }

    /// The same, with a slack of half the bound.
    let meanAtMost (bound: float) (samples: float[]) : Finding =
        meanAtMostBy (bound / 2.0) bound samples

    /// The samples' mean is clearly above the bound.
    let meanAbove (bound: float) (samples: float[]) : Finding =
        let mean, allowance = meanAndAllowance infinity samples
        { atLeast (bound + allowance) mean with Predicted = bound }

    /// The first samples' mean is at most the second's, as far as their errors can tell, and never twice that.
    let meanAtMostOf (others: float[]) (samples: float[]) : Finding =
        let (bound, ofBound), (mean, own) = meanAndAllowance infinity others, meanAndAllowance infinity samples
        {
            atMost bound mean with
                Strain = mean / (bound + min bound (sqrt (own * own + ofBound * ofBound)) + 1e-18)
        }

    /// Each entry's mean over the sampled vectors is the predicted entry.
    let meansAre (deviation: float) (predicted: float[]) (samples: float[][]) : Finding list =
        List.ofArray (Array.map2 (meanIs deviation) predicted (Array.transpose samples))

    /// The sampled vectors' mean lies within a distance of the prediction, as far as their errors can tell. Those add
    /// no more than `slack`.
    let meanWithin (distance: float, slack: float) (predicted: float[]) (samples: float[][]) : Finding =
        let means, allowances = Array.transpose samples |> Array.map (meanAndAllowance infinity) |> Array.unzip
        let length (entries: float[]) =
            sqrt (entries |> Array.sumBy (fun entry -> entry * entry))
        let measured = length (Array.map2 (-) means predicted)
        {
            atMost distance measured with
                Strain = measured / (distance + min slack (length allowances))
        }

    /// An error that was measured at several ε falls at least as this power of ε.
    let rateAtLeast (power: float) (measured: (float * float) list) : Finding =
        let epsilons, errors =
            measured
            |> Array.ofList
            |> Array.map (fun (epsilon, error) -> log epsilon, log error)
            |> Array.unzip
        let struct (_, slope) = MathNet.Numerics.Fit.Line(epsilons, errors)
        atLeast power slope

    /// The finding that is nearest to failing, or furthest beyond.
    let worst (findings: Finding list) : Finding =
        findings
        |> List.maxBy (fun finding -> if System.Double.IsNaN finding.Strain then infinity else finding.Strain)
