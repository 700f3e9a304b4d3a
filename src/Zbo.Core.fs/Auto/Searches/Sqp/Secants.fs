namespace Zbo.Core

open Zbo.Core.SqpConstants

/// Carries a level's models from point to point. Values that they predict cost nothing more; otherwise slopes are
/// measured, and what those show updates the curvature.
[<RequireQualifiedAccess>]
module internal Secants =
    /// The models at a point whose values are known. The slopes are the models' own until `refresh` measures them.
    let record (domain: Domain) (point: float[]) (values: float[]) (model: LevelModel) : LevelModel =
        let step = Domain.between domain model.Centre point
        let expected = { LevelModel.moved domain step model with Centre = point }
        let radii = Vec.norm step / LevelModel.radius domain model
        let allowed =
            Array.map2 max (LevelModel.noise domain model) (LevelModel.noise domain expected)
            |> Vec.scale (Sample.significant * (2.0 + radii) ** 2.0)
        let isPredicted =
            not model.Errors.IsRough
            // A value can be right by the accident of a step's direction, so only models that seem exact are believed.
            && (model.IsExact || Vec.norm step < ShortestSecant * LevelModel.spacing domain model)
            && Array.map3
                (fun (output: Quadratic) value limit -> abs (value - output.Output) <= limit)
                expected.Outputs
                values
                allowed
               |> Array.forall id
        let since (earlier: float[]) =
            if isPredicted && Vec.largest earlier = 0.0 then earlier else Vec.add earlier step
        {
            LevelModel.seen ExactRadius values expected with
                Outputs =
                    Array.map2 (fun (output: Quadratic) value -> { output with Output = value }) expected.Outputs values
                SinceX = since model.SinceX
                SinceY = since model.SinceY
                Travelled = model.Travelled + Vec.largest step
                IsExact = model.IsExact && isPredicted
        }

    /// The same after evaluating there. None if that fails.
    let visit (domain: Domain) (point: float[]) (model: LevelModel) : Ask<LevelModel option> =
        if point = model.Centre then
            Done(Some model)
        else
            LevelModel.at domain model point |> Attempt.map (fun values -> record domain point values model)

    /// By how much each output's slopes differ from the model's, along the chosen variables.
    let private residuals (domain: Domain) (isChosen: int -> bool) (model: LevelModel) : Ask<float[][] option> =
        let axes =
            Domain.axes domain model.Centre (LevelModel.spacing domain model)
            |> Array.map (fun axis -> if isChosen axis.Index then axis else { axis with Radius = 0.0 })
        let residual (error: float) (output: Quadratic) (i: int) (found: Parabola) =
            let bias = if Quadratic.isLinear output then 0.0 else output.Hessian[i][i] * found.Near / 2.0
            if found.Near = 0.0 then 0.0
            elif model.Errors.IsRough then found.Slope - output.Gradient[i]
            else Sample.beyondNoise error 1.0 (found.Slope - bias - output.Gradient[i])
        let each (error: float) (output: Quadratic) (profile: Profile) =
            Array.mapi (residual error output) profile.Parabolas
        LevelModel.profiles domain axes model
        |> Attempt.map (Array.map3 each (LevelModel.slopeErrors domain model) model.Outputs)

    let private learnt (domain: Domain) (model: LevelModel) (step: float[]) : float[] -> Quadratic -> Quadratic =
        let isLong =
            not model.Errors.IsRough && Vec.norm step > ShortestSecant * LevelModel.spacing domain model
        fun residual output ->
            if isLong && Vec.largest residual > 0.0 then
                { output with Hessian = Quadratic.update step residual output.Hessian }
            else
                output

    /// Measures the slopes along the chosen variables, which have been the model's own over a step.
    let private measureSlopes
        (domain: Domain)
        (isChosen: int -> bool)
        (step: float[])
        (model: LevelModel)
        : Ask<LevelModel option> =
        let learn = learnt domain model step
        let corrected (residual: float[]) (output: Quadratic) =
            learn residual { output with Gradient = Vec.add output.Gradient residual }
        residuals domain isChosen model
        |> Attempt.counted
        |> Attempt.map (fun (found, spent) -> {
            model with
                Outputs = Array.map2 corrected found model.Outputs
                Paid = model.Paid + spent
        })

    /// Measures all slopes, whatever the models have predicted.
    let remeasure (domain: Domain) (model: LevelModel) : Ask<LevelModel option> =
        let still = Vec.zeros (Domain.size domain)
        measureSlopes domain (fun _ -> true) still { model with SinceX = still; SinceY = still }

    /// Measures the slopes that are out of date: those in y, or with `isWhole` all of them.
    let refresh (domain: Domain) (key: Key) (isWhole: bool) (model: LevelModel) : Ask<LevelModel option> =
        let still = Vec.zeros (Domain.size domain)
        let inX, inY = isWhole && Vec.largest model.SinceX > 0.0, Vec.largest model.SinceY > 0.0
        let current = { model with SinceX = (if inX then still else model.SinceX); SinceY = still }
        if not (inX || inY) then
            Done(Some model)
        elif model.Paid > Rent * model.Price then
            Hessians.measure domain key false model
        elif inX && inY && model.SinceX <> model.SinceY then
            measureSlopes domain (fun i -> i >= domain.Split) model.SinceY current
            |> Attempt.bind (measureSlopes domain (fun i -> i < domain.Split) model.SinceX)
        else
            measureSlopes
                domain
                (fun i -> if i < domain.Split then inX else inY)
                (if inX then model.SinceX else model.SinceY)
                current

    /// The models at another point, with their slopes in y up to date.
    let follow (domain: Domain) (key: Key) (point: float[]) (model: LevelModel) : Ask<LevelModel option> =
        visit domain point model |> Attempt.bind (refresh domain key false)

    /// Makes the curvature right along one direction, by the slopes a radius away.
    let sharpen (domain: Domain) (direction: float[]) (model: LevelModel) : Ask<LevelModel> =
        let room, width =
            Domain.room domain model.Centre, LevelModel.radius domain model / Vec.largest direction
        let inside (side: float) =
            Box.clamp room (Vec.scale (side * width) direction)
        attempt {
            let step = List.maxBy Vec.norm [ inside 1.0; inside -1.0 ]
            let! beside = visit domain (Domain.advance domain model.Centre step) model
            let! found, spent = residuals domain (fun _ -> true) beside |> Attempt.counted
            return {
                model with
                    Outputs = Array.map2 (learnt domain model step) found model.Outputs
                    Paid = model.Paid + spent
            }
        }
        |> Ask.map (Option.defaultValue model)
