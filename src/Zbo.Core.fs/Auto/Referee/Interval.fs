/// ψ at an answer, with its 95% interval. What was not measured is left out.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Interval

/// The standard errors by which the answer's ψ may exceed the start's, on more than so many scenarios.
[<Literal>]
let private Explained = 2.0

[<Literal>]
let private FewScenarios = 8

/// Whether the answer is more than `slack` above the start, scenario by scenario. A search has too few of them to see that under heavy
/// tails. Where y is far from solved either kind of value may mislead, so both must agree.
let isAboveStart (slack: float) (answer: Values) (first: Values) : bool =
    let isAbove (part: Values -> float[]) =
        let rises = Sample.finite (Vec.subtract (Array.truncate (part first).Length (part answer)) (part first))
        rises.Length > FewScenarios && Array.average rises > slack + Explained * Sample.standardError rises
    isAbove _.Uppers && isAbove _.Lagrangians

/// From samples. The follower's error has been taken out to first order: `rest` bounds what is left, and a correction
/// that stands clear of the noise may itself be half wrong. One that only adds noise widens the interval, and stays out
/// of the value.
let private ofSamples (rest: float) (sampled: Values) (assessment: Assessment) : Assessment =
    let plain, corrections =
        Assessment.withSamples sampled.Lagrangians assessment, Values.corrections sampled
    let correction = Probes.meanOfFinite corrections
    let bias = rest + (if Sample.isClear corrections then abs correction / 2.0 else 0.0)
    let isNoise =
        not (Sample.isClear corrections)
        && Sample.deviation (Sample.finite corrections) > Sample.deviation (Sample.finite sampled.Uppers)
    let shift = if isNoise then correction else 0.0
    let widened (deviations: float) =
        Option.map (fun error -> Vec.norm [| error; deviations * bias; shift |])
    {
        plain with
            Answer = { plain.Answer with UpperValue = plain.Answer.UpperValue + shift }
            StandardError = widened 1.0 plain.StandardError
            Margin = plain.Margin |> Option.map ((*) (Sample.skewWidening sampled.Lagrangians)) |> widened 2.0
    }

/// The search's description, with ψ and its interval from the evidence. Without a sample of the referee's own, the
/// search's latest will do if it has several scenarios.
let private valued (evidence: Evidence) : Assessment =
    let candidate, own = evidence.Measured, evidence.Measured.Described
    let described = {
        Assessment.bare own.Answer with
            Strategy = own.Strategy
            Parameters = own.Parameters
            Hypergradient = own.Hypergradient
            HypergradientError = own.HypergradientError
            FollowerDistance = own.FollowerDistance
    }
    let values = evidence.AtAnswer |> Option.fold (fun _ found -> found.Values) candidate.Latest
    let plain = {
        Assessment.withSamples (Sample.finite values.Uppers) described with
            StandardError = None
            Margin = None
    }
    let bySolver = evidence.SolverError |> Option.fold (fun _ own -> own[0]) 0.0
    let upper = (candidate.Hints Upper).Assumed.Each[0]
    match candidate.FollowerBias, evidence.AtAnswer, Sample.finite values.Lagrangians with
    // A few scenarios may all have missed the event that the noise test met.
    | _, _, samples when
        upper.Scatter > 0.0 && NoiseTest.scatter values.Uppers = 0.0 && samples.Length < NoiseTest.MostSeeds
        ->
        if evidence.AtAnswer.IsSome then plain else described
    | Some bias, Some _, [| psi |] when values.Uppers.Length = 1 ->
        let error =
            abs (values.Uppers[0] - psi) + Observed.noise candidate.Hints evidence.Terms psi + bias + bySolver
        { plain with StandardError = Some error; Margin = Some(2.0 * error) }
    | Some bias, own, samples when samples.Length > 1 ->
        // A search's wide differences have a bias that their width keeps to about their noise.
        let isBiased = own.IsNone && (candidate.Hints Lower).Assumed.IsRough
        let errors = [
            bias + bySolver
            if isBiased then
                Sample.standardError samples
            // Rounding and jitter are the same in every scenario, and do not average out.
            if not upper.Source.IsFresh then
                Candidate.noise (candidate.Hints Upper) 0 samples[0]
        ]
        ofSamples (List.sum errors) values described
    | _, None, _ -> described
    | _ -> plain

/// The same where y is the follower's answer. Elsewhere the leader's cost is all that can be said.
let state (evidence: Evidence) : Assessment =
    let candidate = evidence.Measured
    let values = evidence.AtAnswer |> Option.fold (fun _ found -> found.Values) candidate.Latest
    let stated = { valued evidence with UpperCost = Attempt.finite (Probes.meanOfFinite values.Uppers) }
    if candidate.IsAnswered then stated else Assessment.withoutValue stated

/// The noise in both costs, where both have been tested. A sample sizes random noise better than the test does.
let noise (evidence: Evidence) : (NoiseFound * NoiseFound) option =
    let found (level: Level) (part: Observed -> float[][]) =
        let own = (evidence.Measured.Hints level).Assumed.Each[0]
        let costs =
            evidence.AtAnswer |> Option.fold (fun _ -> part >> Array.map Array.head >> Sample.finite) [||]
        match own.Source with
        | Noise.Unknown -> None
        | Noise.Exact -> Some { Kind = Noise.Exact; Size = 0.0 }
        | Noise.Rounded -> Some { Kind = Noise.Rounded; Size = NoiseTest.at own.Height own }
        | kind ->
            Some {
                Kind = kind
                Size = if costs.Length > FewScenarios then Sample.deviation costs else own.Scatter
            }
    Option.map2 (fun upper lower -> upper, lower) (found Upper _.OfUpper) (found Lower _.OfLower)

/// A value that ψ does not exceed by the search's latest values, if the answer is feasible and y's error bounded.
let ceiling (candidate: Candidate) : float option =
    let latest, noise = candidate.Latest, (candidate.Hints Upper).Assumed.Each[0]
    let upper, psi = Probes.meanOfFinite latest.Uppers, Probes.meanOfFinite latest.Lagrangians
    let error =
        max
            (Sample.standardError (Sample.finite latest.Lagrangians))
            (noise.Scatter / sqrt (float (candidate.MeanOf * latest.Uppers.Length)))
    candidate.FollowerBias
    |> Option.filter (fun _ -> candidate.IsFeasible)
    |> Option.map (fun bias ->
        max upper psi
        + abs (upper - psi)
        + 2.0 * bias
        + Sample.significant * (error + (if noise.Source.IsFresh then 0.0 else NoiseTest.at psi noise)))
