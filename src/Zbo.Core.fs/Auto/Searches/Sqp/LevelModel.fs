namespace Zbo.Core

open Zbo.Core.SqpConstants

/// Quadratic models of a level's cost and of its constraints, around a point at which they were evaluated.
type internal LevelModel = {
    Of: Level
    Centre: float[]
    Outputs: Quadratic[]
    /// The noise in each output, and whether that has been tested here or declared absent.
    Errors: LevelNoise
    IsTested: bool
    /// The move since the slopes in x, and those in y, were last measured or predicted.
    SinceX: float[]
    SinceY: float[]
    /// The move since the curvature was measured, and the factor by which the radius had to be narrowed for that.
    Travelled: float
    Narrowing: float
    /// Every second derivative was measured and every value since predicted, as for true quadratics.
    IsExact: bool
    /// No radius made the level look smooth.
    IsKinked: bool
    /// The steepest that each constraint can be, by the values seen. A slope beyond it is that of a jump.
    Steepest: float[]
    /// The evaluations that the curvature cost, and those spent on slopes since.
    Price: float
    Paid: float
}

/// What a level's models say, with their errors.
[<RequireQualifiedAccess>]
module internal LevelModel =
    let blank (level: Level) (declared: Noise) (point: float[]) (values: float[]) : LevelModel = {
        Of = level
        Centre = point
        Outputs = values |> Array.map (Quadratic.constant point.Length)
        Errors = NoiseTest.untested declared values
        IsTested = declared.IsExact
        SinceX = Vec.zeros point.Length
        SinceY = Vec.zeros point.Length
        Travelled = infinity
        Narrowing = 1.0
        IsExact = false
        IsKinked = false
        Steepest = Vec.zeros (values.Length - 1)
        Price = 0.0
        Paid = 0.0
    }

    let cost (model: LevelModel) : Quadratic = model.Outputs[0]

    /// About how much the cost changes over a length. Across a kink the curvature is only the inverse of the radius.
    let span (model: LevelModel) : float =
        if model.IsKinked then Vec.largest (cost model).Gradient else Quadratic.span (cost model)

    let constraints (model: LevelModel) : Quadratic[] = model.Outputs[1..]

    let values (model: LevelModel) : float[] = model.Outputs |> Array.map _.Output

    let seeds (domain: Domain) (model: LevelModel) : int[] =
        if model.Errors.IsRandom then domain.Scenarios else domain.Scenarios[..0]

    let evaluate (domain: Domain) (model: LevelModel) (points: float[][]) : Ask<float[][]> =
        Domain.means domain model.Of (seeds domain model) points

    /// The outputs around the centre, along moves in lengths.
    let surface (domain: Domain) (model: LevelModel) : Surface =
        fun count move ->
            Array.init count (move >> Move.toStep model.Centre.Length >> Domain.advance domain model.Centre)
            |> evaluate domain model
            |> Ask.map Array.concat

    /// Their differences along some axes. None if evaluations fail all round.
    let profiles (domain: Domain) (axes: Axis[]) (model: LevelModel) : Ask<Profile[] option> =
        Differences.profiles (surface domain model) (Some(values model)) model.Errors.IsRough axes
        |> Ask.map (Option.filter (fun all -> not all[0].HasLost))

    /// The outputs at a point. None if they fail.
    let at (domain: Domain) (model: LevelModel) (point: float[]) : Ask<float[] option> =
        evaluate domain model [| point |] |> Ask.map (Array.tryFind Vec.isFinite)

    /// The size of each output together with its terms, which may cancel.
    let magnitudes (domain: Domain) (model: LevelModel) : float[] =
        let sizes = Vec.divide model.Centre domain.Lengths |> Array.map (fun at -> abs at + ExactRadius)
        let size (output: Quadratic) =
            let curved = output.Hessian |> Array.mapi (fun i row -> abs row[i] * sizes[i] * sizes[i] / 2.0)
            abs output.Output + Vec.dot (Array.map abs output.Gradient) sizes + Array.sum curved
        Array.map size model.Outputs

    /// The standard deviation of each output's value.
    let noise (domain: Domain) (model: LevelModel) : float[] =
        let repeats = if model.Errors.Kind.IsFresh then float domain.Scenarios.Length else 1.0
        magnitudes domain model
        |> Array.mapi (fun k size ->
            let own = model.Errors.Each[k]
            // What double precision explains has shrunk with the output since it was measured.
            let kept = if own.IsSmooth && size < own.Magnitude then size / own.Magnitude else 1.0
            List.max [
                kept * own.Roughness / sqrt repeats
                (if own.IsSmooth then 0.0 else own.Precision) * abs model.Outputs[k].Output
                Candidate.Roundings * NoiseTest.Epsilon * size
            ])

    /// The model with the noise at its centre measured. The region's constraint is exact.
    let tested (domain: Domain) (key: Key) (model: LevelModel) : Ask<LevelModel> =
        let basePoint, spans = Domain.basePoint domain model.Centre, magnitudes domain model
        let count = Layout.outputs model.Of basePoint.Replies
        BasePoint.noise
            basePoint
            model.Of
            (Noise.Unknown, NoiseTest.resized count model.Errors, spans[.. count - 1])
            (NoiseTest.Glance, 1)
            key
        |> Ask.map (fun found -> { model with Errors = NoiseTest.resized model.Outputs.Length found; IsTested = true })

    let private relativeNoise (domain: Domain) (model: LevelModel) : float =
        let relative (noise: float) (output: Quadratic) =
            match Quadratic.span output with
            | 0.0 when model.Errors.IsRough -> noise / (abs output.Output + noise + System.Double.Epsilon)
            | 0.0 -> 0.0
            | span -> noise / span
        Array.map2 relative (noise domain model) model.Outputs |> Array.fold max NoiseTest.Epsilon

    let radius (domain: Domain) (model: LevelModel) : float =
        model.Narrowing
        * System.Math.Clamp(Balance * relativeNoise domain model ** 0.25, ExactRadius, WidestRadius)

    /// The spacing of first differences. Smooth values take forward ones, which the model's curvature corrects.
    let spacing (domain: Domain) (model: LevelModel) : float =
        let radius = radius domain model
        if model.Errors.IsRough then radius else radius * min 1.0 (2.0 * radius / model.Narrowing)

    /// The standard deviation of each output's slopes.
    let slopeErrors (domain: Domain) (model: LevelModel) : float[] =
        Vec.scale (sqrt 2.0 / spacing domain model) (noise domain model)

    /// The models around the end of a step, with nothing evaluated.
    let moved (domain: Domain) (step: float[]) (model: LevelModel) : LevelModel = {
        model with
            Centre = Domain.advance domain model.Centre step
            Outputs = model.Outputs |> Array.map (Quadratic.move step)
    }

    /// What each constraint is divided by, to make its value about a distance.
    let norms (model: LevelModel) : float[] =
        let norm (output: Quadratic) =
            max (Vec.norm output.Gradient) (Degenerate * Quadratic.size output.Hessian)
        constraints model
        |> Array.mapi (fun k output ->
            let size = if model.Steepest[k] > 0.0 then min model.Steepest[k] (norm output) else norm output
            if size > 0.0 then size else 1.0)

    /// The model once it has seen some values, which a constraint needs at least so many lengths to change by.
    let seen (distance: float) (values: float[]) (model: LevelModel) : LevelModel = {
        model with
            Steepest = model.Steepest |> Array.mapi (fun k most -> max most (abs values[k + 1] / distance))
    }

    /// The indices of the equalities, and of the inequalities.
    let kinds (domain: Domain) (model: LevelModel) : int[] * int[] =
        Array.partition (Domain.isEquality domain model.Of) [| 0 .. model.Outputs.Length - 2 |]

    /// The equalities and the inequalities, linearised.
    let rows (domain: Domain) (model: LevelModel) : Row[] * Row[] =
        let norms, (equalities, inequalities) = norms model, kinds domain model
        let row (k: int) = {
            Normal = Vec.scale (1.0 / norms[k]) model.Outputs[k + 1].Gradient
            Offset = model.Outputs[k + 1].Output / norms[k]
        }
        Array.map row equalities, Array.map row inequalities

    /// The program that minimises a quadratic, in some unit, under some rows and the level's constraints with their slack.
    let program (domain: Domain) (objective: Quadratic, unit: float) (limits: Row[]) (model: LevelModel) : Qp =
        Qp.elastic (rows domain model) {
            Square = objective.Hessian |> Array.map (Vec.scale (1.0 / unit))
            Linear = Vec.scale (1.0 / unit) objective.Gradient
            Zeros = [||]
            Limits = limits
        }

    /// How far some values of the outputs are from meeting each constraint, beyond what noise explains. Repeatable
    /// noise excuses only a short way, since a jump in a constraint looks like such noise.
    let violations (domain: Domain) (model: LevelModel) : float[] -> float[] =
        let noise, norms = noise domain model, norms model
        fun values ->
            norms
            |> Array.mapi (fun k norm ->
                let excess = if Domain.isEquality domain model.Of k then abs values[k + 1] else values[k + 1]
                let excused =
                    min
                        (Sample.significant * noise[k + 1])
                        (if model.Errors.IsRandom then infinity else Poll.Middle * norm)
                max 0.0 (excess - excused) / norm)

    let violation (domain: Domain) (model: LevelModel) : float =
        Vec.largest (violations domain model (values model))

    /// The constraints' Hessians, each with its multiplier.
    let weighted (multipliers: float[]) (model: LevelModel) : (float * float[][]) seq =
        Seq.zip multipliers (constraints model |> Seq.map _.Hessian)

    /// The constraints' gradients, summed with their multipliers.
    let pull (multipliers: float[]) (model: LevelModel) : float[] =
        Dense.combine model.Centre.Length (constraints model |> Array.map _.Gradient) multipliers

    /// The Hessian of the Lagrangian.
    let lagrangian (multipliers: float[]) (model: LevelModel) : float[][] =
        Quadratic.sum model.Centre.Length (Seq.append [ 1.0, (cost model).Hessian ] (weighted multipliers model))

    /// Each constraint's multiplier, from those of the rows that `Qp.elastic` adds to a program in some unit. A row
    /// with no slope only shares the price of the slack.
    let multipliers (domain: Domain) (unit: float) (ofElastic: float[]) (model: LevelModel) : float[] =
        let equalities, inequalities = kinds domain model
        let count, norms = equalities.Length, norms model
        Array.append
            (Vec.subtract ofElastic[.. count - 1] ofElastic[count .. 2 * count - 1])
            (Array.sub ofElastic (2 * count) inequalities.Length)
        |> Dense.scatter norms.Length (Array.append equalities inequalities)
        |> Array.mapi (fun k own ->
            if Vec.largest model.Outputs[k + 1].Gradient > 0.0 then unit * own / norms[k] else 0.0)

    /// What the referee is told of a level whose latest reply is given.
    let hints (domain: Domain) (reply: float[]) (multipliers: float[] option) (model: LevelModel) : LevelHints =
        let count = Layout.outputs model.Of domain.Replies
        let current (own: LocalNoise) (value: float) = {
            own with
                Height = value
                Roughness = if own.IsSmooth then 0.0 else own.Roughness
        }
        {
            Assumed = { Each = Array.map2 current model.Errors.Each reply |> Array.truncate count }
            Reply = Array.truncate count reply
            Spans = Array.truncate count (magnitudes domain model)
            Norms = Array.truncate (count - 1) (norms model)
            Multipliers = multipliers
        }

    /// The weights on breaking each of the caller's constraints, given that on a distance of one length.
    let penalties (domain: Domain) (weight: float) (model: LevelModel) : float[] =
        norms model
        |> Array.truncate (Layout.outputs model.Of domain.Replies - 1)
        |> Array.map (fun norm -> weight / norm)
