namespace Zbo.Core

open Zbo.Core.SurrogateConstants

/// The leader's cost and constraints at a site, in coordinates in which the box is about 1 wide. None if the call failed.
type internal Observation = { Site: float[]; Measures: float[] option }

/// A model of the leader's cost, in units of its own. Given some sites whose values are still to come, it gives the mean
/// and the standard deviation at a point.
type internal Posterior = float[][] -> float[] -> struct (float * float)

/// A model of the leader's constraints: their values at a point, each in units of its own spread, and their slopes.
[<NoEquality; NoComparison>]
type internal ConstraintModel = { Excesses: float[] -> float[]; Trends: float[][] }

/// Models of observations.
[<RequireQualifiedAccess>]
module internal Posterior =
    /// The shares by which a quadratic's curvature may change across the box. The likeliest is taken.
    let private drifts: float list = [ 0.003; 0.03; 0.3; 3.0 ]

    /// How strongly the costs may be bent before a quadratic is fitted: straightened below 0, and squared above.
    let private bendings: float list =
        0.0
        :: [
            for k in -20 .. 20 do
                yield! [ 1.25 ** float k; -(1.25 ** float k) ]
        ]

    let private answered (observations: Observation[]) : (float[] * float[])[] =
        observations
        |> Array.choose (fun one -> one.Measures |> Option.map (fun measures -> one.Site, measures))

    /// The least of some costs, and how far the usual one lies above it.
    let private range (costs: float[]) : float * float =
        let least = if costs.Length = 0 then 0.0 else Array.min costs
        least, Sample.medianOr 1.0 (costs |> Array.map (fun cost -> cost - least) |> Array.filter ((<) 0.0))

    /// The costs with their high tail drawn in, around a mean of 0; and the way back. A failure counts as the worst.
    let warped (observations: Observation[]) : float[] * (float -> float) =
        let costs = answered observations |> Array.map (snd >> Array.head)
        let least, unit = range costs
        let most = Array.fold max least costs
        let warp (one: Observation) =
            let cost = one.Measures |> Option.fold (fun _ -> Array.head) (max most (least + unit))
            System.Math.Asinh((cost - least) / unit)
        let values = Array.map warp observations
        let mean = if Array.min values = Array.max values then values[0] else Array.average values
        values |> Array.map (fun value -> value - mean), fun value -> least + unit * sinh (value + mean)

    /// `observe` makes the process at some sites, and `place` takes a point to where the process has it.
    let private ofKriging
        (observe: float[][] -> Kriging option)
        (place: float[] -> float[])
        (sites: float[][], values: float[])
        : Posterior option =
        observe sites
        |> Option.map (fun known ->
            let weights, amplitude = Kriging.weights known values, Kriging.amplitude known values
            let predict (pending: float[][]) =
                let all =
                    if pending.Length = 0 then
                        known
                    else
                        defaultArg (observe (Array.append sites pending)) known
                let padded = Array.append weights (Vec.zeros (all.Sites.Length - weights.Length))
                fun (point: float[]) ->
                    let at = place point
                    let links = Kriging.links all at
                    struct (Vec.dot links padded, sqrt (amplitude * Kriging.variance all at links))
            predict)

    /// The Matérn process, which takes steps, kinks and plateaus; and the cost that a mean of its stands for.
    let rugged (matern: Matern) (observations: Observation[]) : (Posterior * (float -> float)) option =
        let values, toCost = warped observations
        let place (point: float[]) = Vec.divide point matern.Scales
        ofKriging (Matern.observed matern) place (observations |> Array.map _.Site, values)
        |> Option.map (fun posterior -> posterior, toCost)

    /// A cost that is 0 at the least, bent so much; and the logarithm of that map's slope.
    let private bent (bending: float) (cost: float) : float * float =
        if bending < 0.0 then
            log (1.0 - bending * cost) / -bending, -log(1.0 - bending * cost)
        else
            cost + bending * cost * cost / 2.0, log (1.0 + bending * cost)

    /// A quadratic that trusts a value less with the cube of its distance from the centre. It finds narrow valleys. The
    /// costs are first bent as makes them likeliest (Box and Cox, 1964), which keeps their order. Also gives its mean,
    /// around the centre.
    let quadratic (centre: float[]) (observations: Observation[]) : (Posterior * Quadratic) option =
        let sites, measures = Array.unzip (answered observations)
        let least, unit = range (Array.map Array.head measures)
        let costs = measures |> Array.map (fun own -> (own[0] - least) / unit)
        let place (point: float[]) = Vec.subtract point centre
        let kernel (a: float[]) (b: float[]) =
            let product = Vec.dot a b in 1.0 + product + product * product
        let observe (drift: float) (at: float[][]) =
            let steps = Array.map place at
            let error (step: float[]) =
                pown (drift * pown (Vec.norm step) 3) 2 + 1e-10
            Kriging.create kernel (Array.map error steps) steps
        let mean (kriging: Kriging) (values: float[]) =
            let weights, size = Kriging.weights kriging values, centre.Length
            let curvatures (i: int) =
                Dense.combine
                    size
                    kriging.Sites
                    (Array.map2 (fun weight (site: float[]) -> 2.0 * weight * site[i]) weights kriging.Sites)
            {
                Output = Array.sum weights
                Gradient = Dense.combine size kriging.Sites weights
                Hessian = Array.init size curvatures
            }
        let shapes = bendings |> List.map (fun bending -> Array.unzip (Array.map (bent bending) costs))
        [
            for drift in (if sites.Length > 1 then drifts else []) do
                for kriging in Option.toList (observe drift sites) do
                    for values, slopes in shapes ->
                        Kriging.negativeLogLikelihood kriging values - Array.sum slopes, (drift, kriging, values)
        ]
        |> List.sortBy fst
        |> List.tryHead
        |> Option.bind (fun (_, (drift, kriging, values)) ->
            ofKriging (observe drift) place (sites, values)
            |> Option.map (fun posterior -> posterior, mean kriging values))

    /// Each constraint as a linear function, which most are, and a Matérn process for the rest. None without any.
    let constraints (matern: Matern) (observations: Observation[]) : ConstraintModel option =
        // A table of earlier plans has ψ alone.
        let sites, measures =
            Array.unzip (answered observations |> Array.filter (fun (_, own) -> own.Length > 1))
        let place (point: float[]) =
            Vec.divide (Vec.subtract point sites[0]) matern.Scales
        let kernel (a: float[]) (b: float[]) =
            Vague * (1.0 + Vec.dot a b) + Matern.kernel a b
        let fitted (kriging: Kriging) =
            let weights =
                (Array.transpose measures)[1..]
                |> Array.map (fun own ->
                    let spread = Sample.deviation own + System.Double.Epsilon + 1e-12 * Vec.largest own
                    Kriging.weights kriging (own |> Array.map (fun value -> value / spread)))
            let trend (own: float[]) =
                Vec.divide (Dense.combine sites[0].Length kriging.Sites (Vec.scale Vague own)) matern.Scales
            {
                Excesses = place >> Kriging.links kriging >> Dense.times weights
                Trends = Array.map trend weights
            }
        if sites.Length > 0 then
            Kriging.create kernel (Array.create sites.Length (min matern.Nugget 1e-2)) (Array.map place sites)
            |> Option.map fitted
        else
            None
