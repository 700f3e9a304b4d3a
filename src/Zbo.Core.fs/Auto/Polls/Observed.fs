namespace Zbo.Core

/// Both levels' replies at a pair on some scenarios, and the values of ψ that they give.
type internal Observed = { OfUpper: float[][]; OfLower: float[][]; Values: Values }

/// The referee's one way to take a value of ψ.
[<RequireQualifiedAccess>]
module internal Observed =
    /// A correction without the bias of its wide differences, by Richardson's extrapolation from half their width. Its
    /// noise is nearly three times as large, so it is for the final value alone.
    let unbiased (correction: Correction) : Correction =
        fun share y -> [|
            for factor, width in [ 4.0 / 3.0, share / 2.0; -1.0 / 3.0, share ] do
                for weights, point in correction width y -> Vec.scale factor weights, point
        |]

    /// The standard deviation of a value of ψ within one scenario.
    let noise (hints: Level -> LevelHints) (terms: (float[] * float[])[]) (height: float) : float =
        let lower = hints Lower
        Vec.norm [|
            Candidate.noise (hints Upper) 0 height
            for weights, _ in terms do
                for k in 0 .. weights.Length - 1 do
                    weights[k] * Candidate.noise lower k lower.Assumed.Each[k].Height
        |]

    /// Evaluates at a pair on some seeds. A follower whose values are not random is evaluated on the first alone.
    let take
        (basePoint: BasePoint)
        (terms: (float[] * float[])[])
        (seeds: int[], isLowerRandom: bool)
        (x: float[], y: float[])
        : Ask<Observed> =
        let forLower = if isLowerRandom then seeds else Array.truncate 1 seeds
        let corrections (replies: float[][]) =
            let weighed (weights: float[], _) (reply: float[]) =
                Vec.dot weights reply[.. weights.Length - 1]
            replies
            |> Array.chunkBySize (max 1 terms.Length)
            |> Array.map (Array.map2 weighed terms >> Array.sum)
        ask {
            let! uppers = BasePoint.replies basePoint Upper seeds.Length (fun k -> (x, y), seeds[k])
            and! lowers =
                BasePoint.replies basePoint Lower (sign basePoint.Replies.OfLower.Total * forLower.Length) (fun k ->
                    (x, y), forLower[k])
            and! ends =
                BasePoint.replies basePoint Lower (terms.Length * forLower.Length) (fun i ->
                    (x, snd terms[i % terms.Length]), forLower[i / terms.Length])
            let each, costs = corrections ends, Array.map Array.head uppers
            let corrected (k: int) (cost: float) =
                if each.Length = 0 then cost else cost - each[k % each.Length]
            return {
                OfUpper = uppers
                OfLower = lowers
                Values = { Uppers = costs; Lagrangians = Array.mapi corrected costs }
            }
        }

    /// Two samples at one pair, one after the other.
    let join (first: Observed) (second: Observed) : Observed = {
        OfUpper = Array.append first.OfUpper second.OfUpper
        OfLower = Array.append first.OfLower second.OfLower
        Values = {
            Uppers = Array.append first.Values.Uppers second.Values.Uppers
            Lagrangians = Array.append first.Values.Lagrangians second.Values.Lagrangians
        }
    }

    /// The evaluations that a sample takes once, and for each scenario.
    let cost (basePoint: BasePoint) (terms: int) (isLowerRandom: bool) : int * int =
        let lower = sign basePoint.Replies.OfLower.Total + terms
        if isLowerRandom then 0, 1 + lower else lower, 1
